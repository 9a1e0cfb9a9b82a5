"""Kernels of the adaptive set: a constrained zonotope that is linearised afresh at every step."""
