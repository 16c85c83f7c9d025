"""Files and pipes, which may be of any size: cutting them into bodies, and a first look at their columns."""
