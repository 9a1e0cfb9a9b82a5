"""Boundwise beside other Python state estimators, on the same plants and the same data."""
