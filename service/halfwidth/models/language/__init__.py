"""The small language of formulas and derived parameters. Its text is parsed here, and never run as Python."""
