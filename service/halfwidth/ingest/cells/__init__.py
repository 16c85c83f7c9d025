"""What one name or value means: a number, a level, or nothing."""
