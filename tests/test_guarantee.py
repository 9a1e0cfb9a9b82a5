"""Random whole models, with every feature, never lose the truth; and planted faults show up.

BOUNDWISE_SEEDS sets how many models are drawn, from BOUNDWISE_FIRST_SEED on.
"""

import os
import shutil
import warnings

import numpy as np
import pytest
from c_support import c_observer
from expressions import holds
from harness import interpreted
from random_plants import FEATURES, draw

import boundwise as bw
from boundwise.observers import repair, stencil

QUICK = 64
FIRST = int(os.environ.get("BOUNDWISE_FIRST_SEED", 0))
SEEDS = range(FIRST, FIRST + int(os.environ.get("BOUNDWISE_SEEDS", QUICK)))


def assert_truth_is_held(case, bounds):
    assert not bounds.conflict.any(), f"conflict on row {bounds.conflict.argmax()}"
    ends = (
        np.hstack([bounds.lower, bounds.input_lower]),
        np.hstack([bounds.upper, bounds.input_upper]),
    )
    for k, (x, d) in enumerate(zip(case.x, case.d, strict=True)):
        for i, exact in enumerate([*x, *d]):
            interval = ends[0][k, i], ends[1][k, i]
            assert holds(interval, exact, case.scale), (
                f"row {k}, column {i}: {exact} not in {interval}"
            )


def has_settled(case, design):
    """Whether the certificate applies, and its transient has died away by the last row."""
    if case.features & {"missing", "wrapping"}:
        return False
    for plan in design._pipeline.plans:
        turns = len(case.x) // plan.window - 2 * plan.certificate.widths.size
        if turns < 1 or plan.certificate.rate**turns > 1e-9:
            return False
    return True


def assert_width_is_certified(case, bounds, certified):
    signals = max(np.abs(case.y).max(initial=0), float(max(abs(v) for x in case.x for v in x)))
    limit = certified * 1.001 + 1e-8 * (signals + case.scale)
    assert (bounds.width[-1] <= limit).all(), f"{bounds.width[-1]} exceeds {certified}"


def check(seed, edit=None, in_c=False):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bw.BoundwiseWarning)
            case = draw(seed)
    except bw.BoundwiseError as refusal:  # Such as an ODE that an attack can move without bound.
        return f"refused: {refusal}"
    design = bw.design(case.model, **case.options)
    observer = interpreted(design, edit)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bw.ConflictWarning)
        bounds = observer.run(case.y, case.u)
    parts = bounds.agents or {name: each for name, each in bounds.modes.items() if name == "true"}
    for each in (bounds, *parts.values()):
        assert_truth_is_held(case, each)
        assert each.possible.all()
    if "learning" in case.features:
        points = case.scale * np.linspace(-3, 3, 13)
        for point, *ends in zip(points, *observer.learned("r")(points), strict=True):
            assert holds(ends, case.function(point)), f"r({point}) is not in {ends}"
    if has_settled(case, design):
        for name, each in (parts or {None: bounds}).items():
            widths = design.steady_width if name is None else design.steady_width[name]
            assert_width_is_certified(case, each, widths)
    if in_c:
        assert_truth_is_held(case, c_observer(design).run(case.y, case.u))
    return None


@pytest.mark.parametrize("seed", SEEDS)
def test_the_truth_is_never_lost(seed):
    if refusal := check(seed, in_c=seed % 5 == 0 and bool(shutil.which("cc"))):
        pytest.skip(refusal)


def test_the_quick_seeds_cover_every_feature():
    seen = set()
    for seed in range(QUICK):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                case = draw(seed)
            except bw.BoundwiseError:
                continue
        seen |= case.features if len(case.x) > 10 else set()
        if seen == set(FEATURES):
            break
    assert seen == set(FEATURES)


FAULTS = {
    "an outward rounding is removed": ("maximum(x - ULP * abs(x), -INF)", "maximum(x, -INF)"),
    "a corner is flipped": ("return minimum(a[1], LARGEST), a[1]", "return a[0], a[0]"),
    "a signal's radius is dropped": ("where(bounded, reach, HUGE)", "where(bounded, TINY, HUGE)"),
    "a stale slot of the ring buffer is read": ("history + whole(memory[HEAD])", "history"),
}


def some_seed_fails(edit=None):
    for seed in range(QUICK):
        try:
            check(seed, edit)
        except AssertionError:
            return True
    return False


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught(fault):
    assert some_seed_fails(lambda text: text.replace(*FAULTS[fault]))


def test_skipping_the_exact_repair_is_caught(monkeypatch, tmp_path):
    def trusting(multipliers, required, desired):
        for combination in (*required, *desired):
            combination.clear()
        return {key: repair.rounded(value) for key, value in multipliers.items()} | {
            repair.CONSTANT: repair.rounded(1.0)
        }

    monkeypatch.setenv("BOUNDWISE_CACHE", str(tmp_path))
    monkeypatch.setattr(stencil, "repair", trusting)
    assert some_seed_fails()
