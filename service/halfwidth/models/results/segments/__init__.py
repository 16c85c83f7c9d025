"""The results of a model with `by`: each segment's own, and functions of several segments' parameters."""
