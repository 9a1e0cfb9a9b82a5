"""Noise for truths that tests simulate in numpy, and checks on pairs of ends."""

import numpy as np

NOISES = ("uniform", "corner", "frozen")


def draw(rng, shape, noise):
    """Noise in [-1, 1]. Frozen noise holds its first corner throughout."""
    values = rng.uniform(-1, 1, shape)
    if noise == "uniform":
        return values
    return np.sign(values if noise == "corner" else values[[0] * len(values)])


def assert_between(ends, truth):
    assert (ends[0] <= truth).all() and (truth <= ends[1]).all()


def width(ends):
    return ends[1] - ends[0]
