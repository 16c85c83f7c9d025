"""Redis is the truth. A worker holds only a cache, which it checks on every request."""
