"""`calibrate`: estimate a model's systematic errors from faults at known locations. See docs/reference/confirming.md."""
