"""Measurements of Boundwise. They are not part of the installed package."""
