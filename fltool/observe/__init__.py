"""Step 1: what does each record show? Nothing is decided here about the event as a whole."""
