"""Trajectories, and running them in parallel."""
