"""The radial methods' papers, repeated on faults that OpenDSS solves. Each module prints Markdown tables."""
