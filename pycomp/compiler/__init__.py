"""From traced methods to expressions, and from expressions to machine code."""
