"""Khajenejad, Jin and Yong, on learning: the figures of docs/publications.md."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import linprog
from support.harness import example, paper, printed_by
from support.plants import w, within, x1

import boundwise as bw


def test_the_script(capsys, tmp_path):
    _, widths = printed_by("model_learning", capsys, tmp_path, "--steps", "120")
    assert widths["published, corrected"][2] == pytest.approx(0.20, abs=0.005)
    assert widths["Boundwise's default"][2] == pytest.approx(0.20, abs=0.005)
    assert (widths["Boundwise's default"] <= widths["published, corrected"]).all()
    assert widths["Boundwise, told that d is slow"][2] < 0.07
    assert len([*tmp_path.glob("*.png")]) == 3


def test_the_scripts_lipschitz_constant_is_proved():
    system = example("predator_prey")
    dynamics = system.drive + 0.001 * (sp.cos(system.x1) - sp.sin(system.x2)) + 0.01 * system.w3
    box = system.domain | {system.w3: (-0.1, 0.1)}
    assert 1 < bw.lipschitz_constant(dynamics, box) < paper("model_learning").LIPSCHITZ


def test_the_printed_slack_is_four_times_the_exact_one():
    model, zero = paper("learned_framers").LearnedFramers(1, (-1, 1)), np.zeros(1)
    model.add(zero - 0.1, zero + 0.1, 0, 0)
    assert model.over(zero, zero) == pytest.approx((-0.4, 0.4))  # Added, it would give +0.4 twice.


def test_the_steady_width_is_no_matrix_exponential():
    plant = bw.Plant({x1: 0.9 * x1 + w}, outputs={}, noise=within(0.5, w), initial={x1: 0})
    assert bw.design(plant).width_bound(500)[-1] == pytest.approx([10])
    assert math.exp(0.9) == pytest.approx(2.46, abs=0.005)


def test_nested_abstractions_can_be_infeasible():
    """An upper line for -x^2 on [0, 0.2], with its margin, and below the global one, which is 0."""
    vertices, margin = np.array([[0, 1], [0.2, 1]]), 0.2**2 * 2 / 8
    above_function = -(-(vertices[:, 0] ** 2) + margin)
    for limit, status in ((0.0, 2), (margin, 0)):
        rows, limits = np.vstack([-vertices, vertices]), [*above_function, limit, limit]
        assert linprog([0, 0], rows, limits, bounds=(None, None)).status == status
    assert margin == pytest.approx(0.01)


def test_the_examples_slopes():
    system = example("predator_prey")
    box = system.initial | {system.w1: (-0.1, 0.1)}
    lower, upper = bw.jacobian_bounds([system.known[system.x1]], box)
    assert (lower + upper)[0, [0, 2]] / 2 == pytest.approx([0.9975, 0.01])
