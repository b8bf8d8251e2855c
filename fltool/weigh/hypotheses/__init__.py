"""What else an event may have been, besides one fault on this feeder's primary. docs/methods/event-analysis.md has the method."""
