"""The published methods for a radial feeder that is measured at the substation. See docs/methods/published.md."""
