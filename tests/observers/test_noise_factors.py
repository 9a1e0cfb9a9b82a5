"""The observer that takes a factor on each noise: sound at any factors, and as sharp as the plain."""

import copy
import random
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from support import carts, plants
from support.random_checks import assert_truth_is_held
from support.random_plants import draw

import boundwise as bw
from boundwise.modeling.plants.discretization import discretize_system
from boundwise.modeling.plants.noise_ranges import noise_names
from boundwise.observers.noise_factors import observer_with_factors

pytestmark = pytest.mark.filterwarnings("ignore::boundwise.BoundwiseWarning")


def run_with_factors(design, y, u, factors):
    observer = bw.Observer(observer_with_factors(design._pipeline), design._pipeline.model.names)
    names = noise_names(design._pipeline.model.systems)
    return observer.run(y, np.c_[u, np.tile([factors[name] for name in names], (len(y), 1))])


def divided(model, factors):
    """The model whose noise ranges those factors take back to this one's."""
    if isinstance(model, bw.Modes):
        return bw.Modes({name: divided(plant, factors) for name, plant in model.modes.items()})
    if isinstance(model, bw.Network):
        network = copy.copy(model)
        network.plant = divided(model.plant, factors)
        return network
    system, noise = model._system, {}
    for w, (low, high) in system.noise.items():
        fixed = 0 if low <= 0 <= high else (low + high) / 2
        noise[w] = tuple(
            fixed + (end - fixed) / sp.Rational(factors[w.name]) for end in (low, high)
        )
    system = replace(system, noise=noise)
    if system.flow:
        ode = replace(system, dynamics=system.flow.derivatives, flow=None, discretization=None)
        system = discretize_system(ode, "guaranteed")
    return model._with(system)


@pytest.mark.parametrize("seed", range(16))
def test_the_truth_is_held_where_the_factors_cover_its_noise(seed):
    case, rng = draw(seed), random.Random(seed)
    factors = {f"{kind}{i}": rng.choice([1, 2, 16, 1024]) for kind in "wv" for i in range(3)}
    design = bw.design(divided(case.model, factors), **case.options, **case.adaptive_options)
    bounds = run_with_factors(design, case.y, case.u, factors)
    assert_truth_is_held(case, bounds)
    if "modes" in case.features:
        assert bounds.modes["true"].possible.all()


def noisy_gain_ode():
    x, z, w, v = sp.symbols("x z w v")
    return bw.Plant.continuous(
        {x: z, z: -w * sp.sin(x) - z / 2},
        outputs={"y": x + v + w / 10},
        noise={w: (0.9, 1.1), v: (-0.01, 0.03)},
        initial={x: (0.5, 1), z: (-0.1, 0.1)},
        dt=0.1,
    )


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("build", [plants.vehicle, plants.coarse_pendulum, noisy_gain_ode])
def test_a_factor_gives_the_widths_of_the_plant_with_those_ranges(build, adaptive):
    plant = build()
    factors = {w.name: 2 for w in plant._system.noise}
    truth = bw.simulate(plant, 40, seed=1)
    plain = bw.design(plant, adaptive=adaptive).compile().run(truth.y)
    halved = bw.design(divided(plant, factors), adaptive=adaptive)
    scaled = run_with_factors(halved, truth.y, truth.u, factors)
    np.testing.assert_allclose(scaled.width.mean(axis=0), plain.width.mean(axis=0), rtol=0.02)


def test_unbounded_inputs_still_cancel():
    plant = plants.attacked_linear()
    truth = bw.simulate(plant, 30, d=1e6 * np.sin(np.arange(60).reshape(30, 2)))
    design = bw.design(plant)
    plain = design.compile().run(truth.y)
    ones = {w.name: 1 for w in plant._system.noise}
    scaled = run_with_factors(design, truth.y, truth.u, ones)
    np.testing.assert_allclose(scaled.width, plain.width, rtol=1e-3)


@pytest.mark.parametrize("kind", ["pool", "grid", "input", "modes", "network"])
def test_factors_of_one_give_the_plain_bounds(kind):
    design, (_, y, u) = carts.design(kind, adaptive=False), carts.cart_run()
    plain = design.compile().run(y, u)
    scaled = run_with_factors(design, y, u, {"w": 1, "v1": 1, "v2": 1})
    np.testing.assert_allclose(scaled.lower, plain.lower, atol=1e-9)
    np.testing.assert_allclose(scaled.upper, plain.upper, atol=1e-9)
