"""What else an event may have been, besides one fault on this feeder's primary. docs/methods/explanations.md has the method."""
