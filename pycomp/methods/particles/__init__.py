"""Estimators that select among unbiased trajectories."""
