"""Recursions that move an estimate: Newton, averaged SGD and Robbins-Monro, and the losses that they minimise."""
