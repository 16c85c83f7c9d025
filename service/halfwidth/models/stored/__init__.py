"""A stream as bytes, in Redis and in snapshots, and the migrations from older formats."""
