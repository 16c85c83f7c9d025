"""A cell is one estimator's state. Partitions say which cells a row goes to, and which cells answer."""
