"""From a model and the user's options to a plan: all its relations, and their certificate."""
