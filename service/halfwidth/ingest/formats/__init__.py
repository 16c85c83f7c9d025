"""One reader for each format. Each turns its input into columns of values, and those into a block."""
