"""Optimisation programs, their solvers and their files. No proof rests on a solver."""
