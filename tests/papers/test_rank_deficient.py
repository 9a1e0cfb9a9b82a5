"""Khajenejad and Yong: the figures of docs/publications.md, from the formulas as they are printed."""

import math

import numpy as np
import pytest
from support.harness import example, printed_by
from support.plants import d1, v, w, within, x1, x2

import boundwise as bw

G, H = np.array([[0, -0.1], [0.2, -0.2]]), np.array([[-0.1, 0.3], [0.25, -0.75]])


def printed_gains(g, h):
    """K1, K2, L1 and L2 of Theorem 1."""
    inverse = np.linalg.pinv(np.vstack([g, h]))
    (up, down), (plus, minus) = ((a.clip(min=0), (-a).clip(min=0)) for a in (g, inverse))
    blocks = down @ minus + up @ plus, down @ plus + up @ minus
    return [part for block in blocks for part in np.hsplit(block, [len(g)])]


def test_the_script(capsys, tmp_path):
    text, widths = printed_by("rank_deficient", capsys, tmp_path)
    assert widths["published, corrected"][:2] == pytest.approx([14.03, 8.87], rel=1e-3)
    assert widths["cells=32"][:2] == pytest.approx([1.4, 2.1], rel=0.05)
    assert "L_f = 0.942, C_f = [[0.0, 0.21], [0.0, 0.0]]" in text
    assert "L_g = 1.171, C_g = [[0.04, 0.0], [1.0, 0.0]]" in text
    assert len([*tmp_path.glob("*.png")]) == 2


def test_an_input_can_move_the_state_and_no_earlier_output():
    quiet, pushed = (
        bw.simulate(example("feedthrough").plant, 2, d=[[3 * t, t], [0, 0]]) for t in (0, 100)
    )
    np.testing.assert_allclose(pushed.y[0], quiet.y[0], atol=1e-12)
    np.testing.assert_allclose(pushed.x[1] - quiet.x[1], [-10, 40])


def test_the_circular_bounds_do_not_contract_and_the_rank_test_misses_it():
    k1, k2, l1, l2 = printed_gains(G, H)
    assert abs(np.linalg.eigvals(k1 + l1)).max() == pytest.approx(1.93, abs=0.005)
    ranks = [np.linalg.matrix_rank(np.eye(2) + a, 1e-9) for a in (-k1 - l1, l2 - k2, l1 - k1)]
    assert ranks == [2, 2, 1]
    assert k1[1, 1] == pytest.approx(1.40, abs=0.005)  # It is printed as 2.12.


def test_the_width_gain_passes_a_plant_whose_widths_grow():
    k1, k2, l1, l2 = (block.item() for block in printed_gains(np.ones((1, 1)), np.ones((1, 1))))
    printed, true = ((0.5 * (1 + a) + 0.1 * (k2 + l2)) / (1 - k1 - l1) for a in (l1 - k1, k1 + l1))
    assert (printed, true) == pytest.approx((0.6, 1.6))
    plant = bw.Plant(
        {x1: 0.5 * x1 + d1 + w},
        outputs={"y": 0.1 * x1 + d1 + v},
        unknown_inputs=[d1],
        noise=within(0.1, w, v),
        initial=within(1, x1),
    )
    assert bw.design(plant).steady_width == pytest.approx([0.667], abs=5e-4)


def test_the_input_box_from_the_pseudo_inverse_is_not_tight():
    assert (abs(np.linalg.pinv(np.ones((2, 1)))) @ [10, 0.1]).item() == pytest.approx(5.05)
    plant = bw.Plant(
        {x1: d1 + w},
        outputs={"y": d1 + v},
        unknown_inputs=[d1],
        noise=within(10, w) | within(0.1, v),
        initial={x1: 0},
    )
    assert bw.design(plant).compile().step([0.0])[d1] == pytest.approx((-0.1, 0.1))


def test_an_inputs_upper_bound_subtracts_the_lower_end_of_the_noise():
    plant = bw.Plant(
        {x1: d1 + w}, outputs={"y": x1}, unknown_inputs=[d1], noise=within(1, w), initial={x1: 0}
    )
    bounds = bw.design(plant).compile().run([0.0, 0.0])
    assert [end[0] for end in bounds[d1]] == pytest.approx([-1, 1])  # (6) has -1 for the upper.


def test_a_functions_lipschitz_constant_does_not_bound_its_decomposition():
    function, box = [x1 + x2, x1 - x2], {x1: (0, 1), x2: (0, 1)}
    decomposition = bw.decomposition_function(function, box)
    lower, upper = decomposition.bounds([0, 0], [1, 1])
    printed = bw.lipschitz_constant(function, box) + 2 * np.linalg.norm(decomposition.correction, 2)
    assert printed * math.sqrt(2) == pytest.approx(2)
    assert np.linalg.norm(upper - lower) == pytest.approx(2.83, abs=0.005)
    assert decomposition.lipschitz == pytest.approx(2)
