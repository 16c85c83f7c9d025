"""How far an estimate may be off: long-run variances, sums along a path, and critical values."""
