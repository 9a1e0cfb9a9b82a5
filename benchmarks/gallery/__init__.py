"""Boundwise on the plants of examples/gallery, beside an LP hull and an extended Kalman filter."""
