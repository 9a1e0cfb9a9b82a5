"""Rigorous arithmetic: interval kernels that round outward, and exact numbers."""
