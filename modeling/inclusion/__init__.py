"""Inclusion functions: proved ranges of an expression over a box, and contraction of the box."""
