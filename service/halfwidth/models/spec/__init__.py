"""What users declare: the parts that specs have in common, and their validation."""
