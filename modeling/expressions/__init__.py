"""Exact expression graphs: how they are read from sympy, differentiated and named."""
