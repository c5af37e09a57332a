"""What all compiled code shares: the compilation cache, C structs and random streams."""
