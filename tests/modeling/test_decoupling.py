"""Whether unknown inputs can be decoupled: ranks, SVD blocks and invariant zeros."""

import itertools
from functools import reduce

import numpy as np
import pytest
import sympy as sp

from boundwise.analysis import decouple
from boundwise.modeling.analysis import decoupling
from boundwise.modeling.analysis.decoupling import decouple_lifted
from boundwise.modeling.errors import BoundwiseError, BoundwiseWarning
from boundwise.modeling.lifting.lifting import lift
from boundwise.modeling.plants.plant import Plant

x, z, d, e = sp.symbols("x z d e")


def plant(dynamics, outputs, unknown=(d,), **rest):
    return Plant(
        dynamics,
        outputs={f"y{i}": output for i, output in enumerate(outputs)},
        initial=dict.fromkeys(dynamics, (-1, 1)),
        unknown_inputs=unknown,
        **rest,
    )


def linear_plant(system, n):
    states, inputs = sp.symbols(f"x:{n}"), sp.symbols(f"d:{system.shape[1] - n}")
    rows = list(system * sp.Matrix(states + inputs))
    return plant(dict(zip(states, rows, strict=False)), rows[n:], inputs)


def verdicts(result):
    return [condition.holds for condition in result.conditions.values()]


def test_the_blocks_of_the_feedthrough_example():
    result = decouple(
        plant(
            {
                x: 0.6 * x - 0.12 * z + 1.1 * sp.sin(0.3 * z - 0.2 * x) - 0.1 * e,
                z: -0.2 * x - 0.14 * z + 0.2 * d - 0.2 * e,
            },
            [
                0.2 * x + 0.65 * z + 0.8 * sp.sin(0.3 * x + 0.2 * z) - 0.1 * d + 0.3 * e,
                sp.sin(x) + 0.25 * d - 0.75 * e,
            ],
            [d, e],
        )
    )
    assert result.rank == 1 and verdicts(result) == [True] * 3
    assert result.U2[0, 0] / result.U2[1, 0] == pytest.approx(2.5)
    for block, expected in (
        (result.S, [[0.8515]]),
        (result.N0, [[-0.4167, -0.1667], [1.6667, 0.6667]]),
        (result.T0, [[1.0833, 0.2708], [-0.3333, -0.0833]]),
        (result.L0, [[-0.0747, 0.1868], [0.0230, -0.0575]]),
        (sorted(np.linalg.eigvals(result.A0)), [0, 0.6475]),
        (result.zeros, [0.6475]),
    ):
        assert block == pytest.approx(np.array(expected), abs=1e-4)
    assert (result.bounded_states, result.bounded_inputs) == (("x", "z"), ("d", "e"))


@pytest.mark.parametrize("rank", range(4))
def test_the_input_drops_out_for_feedthrough_of_every_rank(rank):
    rng = np.random.default_rng(rank)
    A, G, C = (rng.integers(-9, 10, shape) for shape in ((5, 5), (5, 3), (5, 5)))
    H = rng.integers(-9, 10, (5, rank)) @ rng.integers(-9, 10, (rank, 3))
    r = decouple(linear_plant(sp.Matrix(np.block([[A, G], [C, H]])), 5))
    assert r.rank == rank and r.conditions["decoupling"].holds
    assert np.allclose(r.U1 @ r.S @ r.V1.T, H)
    assert np.allclose(np.hstack([r.G1, r.G2]), G @ np.hstack([r.V1, r.V2]))
    state, now, later = rng.normal(size=5), rng.normal(size=3), rng.normal(size=3)
    following = A @ state + G @ now
    y, next_y = C @ state + H @ now, C @ following + H @ later
    assert r.A0 @ state + r.L0 @ y + r.N0 @ next_y == pytest.approx(following, abs=1e-9)


def test_the_decoupled_map_has_its_projector():
    result = decouple(plant({x: 0.5 * x + d}, [x]))
    assert (result.A0.item(), result.N0.item()) == pytest.approx((0, 1))


def test_an_unstable_zero_is_undetectable():
    result = decouple(plant({x: 0.5 * x + d}, [-x + d]))
    condition = result.conditions["detectability"]
    assert verdicts(result) == [True, True, False] and result.zeros.tolist() == [1.5]
    assert (
        "1.5" in condition.detail
        and "no observer" in condition.detail
        and "'x'" in condition.remedy
    )


@pytest.mark.parametrize(
    ("model", "holds", "words"),
    [
        (plant({x: 0.5 * x + d + sp.sin(x) / 9}, [-x + d]), None, "advice"),
        (plant({x: 0.5 * x + d}, [-x + d], domain={d: (-1, 1)}), False, "domain"),
        (plant({x: 0.5 * x + sp.Abs(d)}, [-x + sp.Abs(d)]), False, "domain"),
        (plant({x: sp.pi * x}, [], []), False, "no proof"),
        (plant({x: x + sp.pi * z, z: z / 2}, [z], []), None, "too near"),
        (plant({x: x + z, z: z / 2}, [z], []), False, "exact"),
        (plant({x: (1 - sp.Rational(1, 10**30)) * x}, [], []), True, "exact"),
    ],
    ids=["nonlinear", "ranged", "renamed", "irrational", "marginal", "on circle", "just inside"],
)
def test_detectability_claims_no_more_than_it_shows(model, holds, words):
    condition = decouple(model).conditions["detectability"]
    assert (
        condition.holds is holds
        and words in condition.detail
        and "no observer" not in condition.detail
    )


def test_rank_is_exact_and_a_near_miss_is_flagged(recwarn):
    def with_corner(corner):
        return decouple(
            plant({x: x / 2 + d}, [x + 0.1 * d + 0.3 * e, 0.2 * d + corner * e], [d, e])
        )

    assert with_corner(0.6).rank == 1
    assert decouple(plant({x: x / 2}, [d, 1e-9 * e], [d, e])).rank == 2
    assert not recwarn
    with pytest.warns(BoundwiseWarning, match="H has rank 2, but nearly"):
        result = with_corner(0.6000001)
    assert result.rank == 2 and "nearly" in result.notes[0]
    assert result.singular_values.prod() == pytest.approx(1e-8, rel=1e-6)


@pytest.mark.parametrize(
    ("corner", "rank", "holds"),
    [
        (sp.sqrt(2), 2, True),
        (2 * sp.pi, 1, False),
        (2 * sp.pi * (sp.sin(1) ** 2 + sp.cos(1) ** 2), None, None),
    ],
)
def test_irrational_entries_are_decided_or_left_undecided(corner, rank, holds):
    result = decouple(plant({x: x / 2}, [d + 2 * e, sp.pi * d + corner * e], [d, e]))
    assert result.rank == rank and result.conditions["input_rank"].holds is holds


def test_a_failure_names_what_can_still_be_bounded():
    late = decouple(plant({x: x + z, z: z + d}, [x]))
    assert verdicts(late) == [True, False, True] and late.bounded_states == ("x",)
    assert "'z'" in late.conditions["decoupling"].remedy

    f = sp.Symbol("f")
    alike = decouple(plant({x: x / 2 + d + e, z: f}, [x, z], [d, e, f]))
    assert verdicts(alike) == [False, True, True]
    assert (alike.bounded_states, alike.bounded_inputs) == (("x", "z"), ("f",))
    assert "'d', 'e'" in alike.conditions["input_rank"].remedy


def test_a_state_fed_by_an_unbounded_one_is_not_called_bounded():
    chain = sp.symbols("x:30")
    dynamics = {chain[0]: d, z: z / 2} | dict(zip(chain[1:], chain, strict=False))
    assert decouple(plant(dynamics, [])).bounded_states == ("z",)


def test_a_nonlinear_attack_is_renamed():
    result = decouple(plant({x: x / 2 + d**3}, [x]))
    assert result.inputs == ("d**3",) and "d**3" in result.notes[0]
    assert verdicts(result) == [True] * 3


def test_a_design_sees_its_own_outputs_and_only_unbounded_inputs():
    lifted = lift(plant({x: 2 * x + d, z: z / 2}, [x, z], domain={d: (0, 1)})._system)
    assert verdicts(decouple_lifted(lifted, ["y0"])) == [True]
    assert verdicts(decouple_lifted(lifted, ["y1"])) == [False]


@pytest.mark.parametrize("seed", range(40))
def test_zeros_are_the_common_roots_of_the_largest_minors(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    n, p, m = rng.integers(1, 4), rng.integers(0, 3), rng.integers(0, 3)
    entries = rng.integers(-3, 4, (n + m, n + p)) * (rng.random((n + m, n + p)) < 0.6)
    system = sp.Matrix(entries) / 2
    pencil = system - z * sp.diag(sp.eye(n), sp.zeros(m, p))
    rank = pencil.subs(z, sp.Rational(1000, 7)).rank()
    minors = [
        pencil[list(rows), list(columns)].det("berkowitz")
        for rows in itertools.combinations(range(n + m), rank)
        for columns in itertools.combinations(range(n + p), rank)
    ]
    common = sp.Poly(reduce(sp.gcd, minors), z).monic()
    stable = all(abs(root) < 1 - 1e-9 for root in common.sqf_part().nroots())
    detectable = stable and rank == n + system[:, n:].rank()

    exact = decouple(linear_plant(system, n))
    monkeypatch.setattr(decoupling, "EXACT_STATES", 0)
    rounded = decouple(linear_plant(system, n))
    for result in (exact, rounded):
        assert np.poly(result.zeros) == pytest.approx(
            np.array(common.all_coeffs(), float), abs=1e-9
        )
    assert exact.conditions["detectability"].holds is bool(detectable)
    assert rounded.conditions["detectability"].holds in (detectable, None)


def test_a_long_chain_is_seen_from_one_end_only():
    states = sp.symbols("x:150")
    dynamics = {a: 1.1 * a + 0.01 * b for a, b in zip(states, [*states[1:], 0], strict=True)}
    lifted = lift(plant(dynamics, [states[0], states[1]], [])._system)
    assert decouple_lifted(lifted, ["y0"]).conditions["detectability"].holds
    blind = decouple_lifted(lifted, ["y1"]).conditions["detectability"]
    assert blind.holds is False and "no proof" in blind.detail and "'x0'." in blind.remedy


def test_only_a_plant_is_accepted():
    with pytest.raises(BoundwiseError, match="takes a Plant"):
        decouple({x: x})


@pytest.mark.parametrize(
    "dynamics, outputs",
    [
        ({x: x / 2 + d}, [x - d, sp.tanh(d)]),
        ({x: x / 2 + z, z: z / 2 + d}, [x, sp.atan(d)]),
        ({x: sp.atan(d), z: z / 2 + d}, [x]),
    ],
)
def test_nothing_is_called_impossible_where_a_term_may_reveal_the_input(dynamics, outputs):
    conditions = decouple(plant(dynamics, outputs)).conditions
    assert conditions["detectability"].holds is not False
    assert not any("No method" in condition.detail for condition in conditions.values())
