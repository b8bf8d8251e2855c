"""The published methods for a radial feeder that is measured at its head. docs/methods has a page for each."""
