"""Whether a stream has been steady: the drifts and the repeats that its batch sums show."""
