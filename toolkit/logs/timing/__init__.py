"""Puts samples in order of time: on the steps of a plant, and merged where they coincide."""
