"""Where to put recorders and indicators. docs/planning.md has the methods."""
