"""Pictures of bounds and of learned functions."""
