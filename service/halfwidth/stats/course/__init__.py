"""How a stream has gone over time: its sums by stretches, and the drifts, repeats and runs that they show."""
