"""What a spec leaves open is found in the data: in a whole file, or in the first rows of a stream."""
