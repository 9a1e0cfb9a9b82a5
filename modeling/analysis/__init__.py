"""Analyses that users call alone: decompositions, Jacobian tightness, decoupling and zeros."""
