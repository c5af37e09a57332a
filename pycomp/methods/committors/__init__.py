"""Approximations of the chance of failing from a state, which steer importance sampling."""
