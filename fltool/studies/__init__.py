"""Planning studies: simulation, placement and method selection."""
