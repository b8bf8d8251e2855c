"""The feeder: its model, its topology, and its load-flow and short-circuit solutions."""
