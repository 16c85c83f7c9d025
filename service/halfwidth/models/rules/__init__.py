"""Stopping rules: what they wait for, and the checkpoints at which they are judged."""
