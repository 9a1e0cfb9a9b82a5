"""Guaranteed state bounds from a plant written in sympy."""
