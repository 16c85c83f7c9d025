"""Intervals from the points of a stochastic approximation, and a noisy function's values at them."""
