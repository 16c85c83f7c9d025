"""Bytes of any format, and frames of any library, become one validated float64 block."""
