"""Runs the observer of a random model, and holds it to the guarantee."""

import shutil
import warnings

import numpy as np

import boundwise as bw
from support.c import c_observer
from support.expressions import holds
from support.harness import interpreted
from support.random_plants import draw


def back_ends(seed):
    """What runs the model, besides Python. numba takes seconds to compile, so it gets few."""
    due = {"numba": seed % 21 == 1, "C": seed % 5 == 0 and shutil.which("cc")}
    return {name for name in due if due[name]}


def check(seed, edit=None, compiled=True):
    """Assert the guarantee for the seed's model, and return the names of what that tried.

    `edit` changes the generated text that Python runs.
    """
    case = draw(seed)
    design = bw.design(case.model, **case.options)
    tried = set(case.features)
    if design.report.figures:  # An infeasible synthesis has none, and falls back on "width".
        tried.add(case.options.get("synthesis", "width"))
    ends = back_ends(seed) if compiled else set()
    observer = design.compile() if "numba" in ends else interpreted(design, edit)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bw.ConflictWarning)
        bounds = observer.run(case.y, case.u)
    parts = bounds.agents or {name: part for name, part in bounds.modes.items() if name == "true"}
    for part in (bounds, *parts.values()):
        assert_truth_is_held(case, part)
        assert part.possible.all(), "the true mode is ruled out"
    if "learning" in case.features:
        points = case.scale * np.linspace(-3, 3, 13)
        for point, *envelope in zip(points, *observer.learned("r")(points), strict=True):
            assert holds(envelope, case.function(point)), f"r({point}) is not in {envelope}"
    if has_settled(case, design):
        for name, part in (parts or {None: bounds}).items():
            certified = design.steady_width if name is None else design.steady_width[name]
            assert_width_is_certified(case, part, certified)
            if np.isfinite(certified).any():
                tried.add("central certificate" if "central" in tried else "corner certificate")
    if "C" in ends:
        assert_truth_is_held(case, c_observer(design).run(case.y, case.u))
    return tried | ends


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
