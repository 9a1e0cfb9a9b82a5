"""True trajectories of a model, for trying an observer."""
