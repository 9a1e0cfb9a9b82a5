"""The back end that prints C99."""
