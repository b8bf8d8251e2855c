"""What happened in a record: frequency, windows, phasors and the fault's type."""
