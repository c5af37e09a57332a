"""What is computed from runs besides one probability."""
