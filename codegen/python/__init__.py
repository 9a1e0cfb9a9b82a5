"""The back end that prints a numba module."""
