"""The adaptive set on the plants of the comparison with other libraries."""

import numpy as np
import pytest
from support.harness import assert_holds

import boundwise as bw
from benchmarks.peers.measure import mean_width
from benchmarks.peers.plants import PLANTS, simulate
from benchmarks.peers.sympy_plants import SYMPY_PLANTS


# The widths are those of "zonoopt constrained" in docs/benchmarks.md.
@pytest.mark.parametrize("name, peer_width", [("pendulum", 0.0594), ("vanderpol", 0.0719)])
def test_the_adaptive_set_is_narrower_than_constrained_zonotopes(name, peer_width):
    plant, truth = SYMPY_PLANTS[name](), simulate(PLANTS[name]())
    observer = bw.design(plant, adaptive=True).compile()
    bounds = observer.run(truth.y, truth.u if plant.inputs else None)
    assert_holds(bounds, truth.x)
    assert mean_width(np.array([bounds.lower, bounds.upper])) < peer_width


@pytest.mark.parametrize("name", ["robot", "motor", "spring"])
def test_the_peers_get_the_plant_that_we_get_with_its_jacobian(name):
    plant, truth = PLANTS[name](), simulate(PLANTS[name](), steps=300)
    assert_holds(bw.design(SYMPY_PLANTS[name]()).compile().run(truth.y, truth.u), truth.x)
    x, steps = truth.x[-1], 1e-6 * np.eye(plant.n)
    slopes = [(plant.f(x + step, 0.3) - plant.f(x - step, 0.3)) / 2e-6 for step in steps]
    np.testing.assert_allclose(plant.df.at(x), np.transpose(slopes), atol=1e-7)


@pytest.mark.parametrize("name", ["pendulum", "chain5"])
def test_by_default_the_pendulums_keep_their_fast_step(name):
    (choice,) = bw.design(SYMPY_PLANTS[name]())._pipeline.adaptive
    assert choice.parts == []
