"""`line`: the weighted fit of transmission lines between their terminals. docs/methods/line.md has the method."""
