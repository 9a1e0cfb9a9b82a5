"""Lipschitz constants, proved and estimated; Euclidean ones in learning; planes with two slopes."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from support.c import c_observer
from support.harness import assert_holds, assert_same_bits
from support.noise import assert_between
from support.plants import u, v, w, within, x1, x2, x3

import boundwise as bw
from boundwise.modeling.analysis.lipschitz import spectral_norm

PRIOR = (-5, 5)


@pytest.mark.parametrize("scale", [1, 1e-300, 1e300])
def test_the_spectral_norm_is_just_above_mpmaths(scale):
    rng = np.random.default_rng(0)
    for shape in [(1, 1), (1, 4), (4, 1), (3, 3), (2, 5), (6, 4)]:
        matrices = scale * rng.normal(size=(5, *shape)) * 10.0 ** rng.integers(-8, 1, shape)
        for matrix, bound in zip(matrices, spectral_norm(matrices), strict=True):
            with mpmath.workprec(200):
                exact = max(mpmath.svd_r(mpmath.matrix(matrix.tolist()), compute_uv=False))
                assert exact <= bound <= exact * (1 + 1e-10) + 1e-320


@pytest.mark.parametrize(
    ("function", "box", "expected"),
    [
        (3 * x1 - 4 * x2, {x1: (-math.inf, math.inf), x2: (0, 1)}, 5),
        ([sp.sin(x1), sp.cos(x1)], {x1: (0, 7)}, 1),  # The Jacobian's bounds alone give 1.41.
        (x1 * x2, {x1: (-3, 1), x2: (0, 4)}, 5),
        (sp.sqrt(1 + x1**2 + x2**2), {x1: (-2, 2), x2: (-2, 2)}, math.sqrt(8 / 9)),
        (sp.Max(x1, -2 * x1), {x1: (-1, 1)}, 2),
        (sp.Integer(3), {x1: (-1, 1)}, 0),
    ],
)
def test_known_constants(function, box, expected):
    assert expected <= bw.lipschitz_constant(function, box) <= 1.01 * expected


@pytest.mark.parametrize(("function", "word"), [(sp.sign(x1), "jump"), (sp.sqrt(x1 + 1), "slope")])
def test_a_function_without_a_constant_is_refused(function, word):
    with pytest.raises(bw.BoundwiseError, match=word):
        bw.lipschitz_constant(function, {x1: (-1, 1)})


def test_both_constants_hold_between_random_points():
    function = [sp.sin(x1 * x2) + x3, sp.tanh(x1 - x3) * x2, sp.exp(x3 / 2) - abs(x1)]
    box, rng = within(1, x1, x2, x3), np.random.default_rng(0)
    values = sp.lambdify([[x1, x2, x3]], function)
    constant, decomposition = (
        bw.lipschitz_constant(function, box),
        bw.decomposition_function(function, box),
    )
    steepest = 0
    for point in rng.uniform(-0.99, 0.99, (300, 3)):
        other = point + rng.uniform(-0.01, 0.01, 3)
        apart = np.linalg.norm(point - other)
        steepest = max(steepest, np.linalg.norm(np.subtract(values(point), values(other))) / apart)
        lower, upper = decomposition.bounds(np.minimum(point, other), np.maximum(point, other))
        assert np.linalg.norm(upper - lower) <= decomposition.lipschitz * apart
    assert 0.7 * constant < steepest <= constant


def test_an_estimate_allows_for_the_errors_and_says_what_it_is():
    samples = bw.Samples([[0, 0], [3, 4], [0, 9]], [0, 10, 1], value_error=1)
    estimate = samples.estimate_lipschitz()
    assert estimate == pytest.approx(8 / 5) and "an estimate from samples" in f"{estimate}"
    assert bw.Samples([0, 1], [0, 3], point_error=0.25).estimate_lipschitz() == pytest.approx(2)
    assert bw.Samples([0], [1]).estimate_lipschitz() == 0
    with pytest.warns(bw.BoundwiseWarning, match="is an estimate from samples"):
        bw.unknown_function("r", lipschitz=estimate, norm=2, prior=(-20, 20), samples=samples)
    with pytest.raises(bw.BoundwiseError, match="contradict"):
        bw.unknown_function(
            "r", lipschitz=0.99 * estimate, norm=2, prior=(-20, 20), samples=samples
        )


def still(function, **more):
    return bw.Plant({x1: function(x1, x2), x2: x2}, outputs={}, initial=within(1, x1, x2), **more)


@pytest.mark.parametrize(("domain", "cell"), [({}, 1e-9), (within(1, x1, x2), 0.1)])
@pytest.mark.parametrize(("lipschitz", "reach"), [(1, 0.5), ((2, 1), math.hypot(0.6, 0.4))])
def test_one_sample_gives_a_round_cone(domain, cell, lipschitz, reach):
    options = {"lipschitz": lipschitz, "prior": PRIOR, "samples": bw.Samples([[0, 0]], [0])}
    plant = still(bw.unknown_function("r", norm=2, **options), domain=domain)
    lower, upper = bw.design(plant).compile().learned("r")([0.3, -0.4])
    assert reach <= upper == -lower <= reach + 1.5 * cell
    assert "in the Euclidean norm" in " ".join(bw.design(plant).report.premises)


def test_the_norm_is_part_of_the_model():
    digests = {
        still(bw.unknown_function("r", lipschitz=(1, 1), prior=PRIOR, norm=norm))._system.digest
        for norm in (1, 2)
    }
    assert len(digests) == 2
    with pytest.raises(bw.BoundwiseError, match="norm must be 1 or 2"):
        bw.unknown_function("r", lipschitz=1, prior=PRIOR, norm="max")
    r = bw.unknown_function("r", lipschitz=1, prior=PRIOR, norm=2)
    with pytest.raises(bw.BoundwiseError, match="was first called with"):
        still(lambda a, b: r(a, b) + r(a))


@pytest.mark.parametrize("has_domain", [False, True])
def test_a_mean_over_points_on_a_cross_teaches_nothing_false(has_domain):
    """Each point lies 1 from the centre, although the mean distance along either axis is 0.5."""
    r, second = bw.unknown_function("r", lipschitz=1, prior=(-2, 2), norm=2), sp.Symbol("u2")
    plant = bw.Plant(
        {x1: x1 + r(u, second) + w},
        outputs={"y": x1 + v},
        inputs=[u, second],
        noise=within(0.001, w, v),
        initial=within(1, x1),
        domain=within(1, u, second) if has_domain else {},
    )
    cross = np.tile([[1, 0], [0, 1], [-1, 0], [0, -1]], (5, 1))
    truth = bw.simulate(plant, 20, u=cross, functions={"r": math.hypot})
    observer = (design := bw.design(plant)).compile()
    assert_holds(bounds := observer.run(truth.y, truth.u), truth.x)
    points = np.random.default_rng(0).uniform(-1, 1, (30, 2)) * np.linspace(0, 1, 30)[:, None]
    assert_between(observer.learned("r")(points), np.hypot(*points.T))
    assert observer.learned("r")([1, 0])[0] > 0.85
    assert_same_bits(c_observer(design).run(truth.y, truth.u), bounds)


def gaps(planes, points, values):
    """Above and below the values, which the planes must hold."""
    below = values - points @ planes.lower_slope[0] - planes.lower[0]
    above = points @ planes.upper_slope[0] + planes.upper[0] - values
    assert below.min() >= -1e-12 and above.min() >= -1e-12
    return below + above


def test_two_slopes_narrow_the_mean_gap_and_parallel_ones_the_largest():
    points = np.linspace(0, 6, 2001)[:, None]
    values = (points * np.sin(4 * points)).ravel()
    band, wedge = (
        bw.affine_abstraction(x1 * sp.sin(4 * x1), {x1: (0, 6)}, parallel=p) for p in (True, False)
    )
    assert (wedge.lower_slope.item(), wedge.upper_slope.item()) == pytest.approx((-1, 1), abs=0.02)
    assert gaps(wedge, points, values).mean() < 0.6 * gaps(band, points, values).mean()
    assert gaps(band, points, values).max() < gaps(wedge, points, values).max()
    assert float(wedge.formulas[1][0].subs(x1, 2)) == pytest.approx(2, abs=0.05)
    with pytest.raises(bw.BoundwiseError, match="not parallel"):
        _ = wedge.slope


@pytest.mark.parametrize("parallel", [True, False])
@pytest.mark.parametrize("domain", [{}, within(1, x1, x2)])
def test_planes_hold_a_learned_envelope(parallel, domain):
    rng = np.random.default_rng(0)
    at = np.stack(np.meshgrid(*[np.linspace(-1, 1, 4)] * 2), axis=-1).reshape(-1, 2)
    r = bw.unknown_function(
        "r", lipschitz=(1, 2), prior=PRIOR, samples=bw.Samples(at, at @ [1, -2])
    )
    envelope = bw.design(still(r, domain=domain)).compile().learned("r")
    ranges = [(-1, 1), (-1, 1)] if domain else [(-1, 1), 1]
    planes = envelope.affine_abstraction(None if domain else ranges, parallel=parallel)
    points = np.column_stack([rng.uniform(*np.broadcast_to(side, 2), 100) for side in ranges])
    # On either side, the function changes by 0.18 in a cell of the grid, and 0.14 in one of the cut.
    for end in envelope(points):
        assert gaps(planes, points, end).mean() < (0.64 if domain else 0.01)
    assert planes.upper_slope[0, 0] == pytest.approx(1, abs=0.05)
