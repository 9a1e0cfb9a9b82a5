"""A generated module at work: running it, explaining its conflicts, and saving it."""
