"""The models that users write: plants, sampled ODEs, networks and modes."""
