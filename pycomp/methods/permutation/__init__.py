"""Permutation Monte Carlo for static systems and networks."""
