"""The methods that relays offer. Each is one equation, whose roots `stepping` finds along every path."""
