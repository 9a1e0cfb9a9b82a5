"""Parity relations: weighted sums of the last steps' equations, each bounding one target."""
