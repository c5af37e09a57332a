"""Boolean structure: fault trees, minimal sets and the modes of a system."""
