"""Tables as text. `header` finds how one is laid out, `sieve` accounts for its lines, and `reader` parses its rows."""
