"""Compiled arithmetic with no statistics in it: products, linear algebra and random numbers."""
