"""Runs the observer of a random model, and holds it to the guarantee."""

import shutil
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import sympy as sp

import boundwise as bw
from support.c import c_observer
from support.expressions import holds, value
from support.harness import assert_same_bits, interpreted
from support.random_sensors import FIRST_TIMED, beside, draw
from support.sets import running_sets

WATCHED_ROWS = 8  # Pieces start early, if at all.


def back_ends(seed):
    """What runs the model, besides the tapes. These take seconds, so each gets some."""
    due = {
        "numba": seed % 21 == 1,
        "Python": seed % 7 == 2,
        "C": seed % 5 == 0 and shutil.which("cc"),
    }
    return {name for name in due if due[name]}


def check(seed, edit=None, compiled=True):
    """Assert the guarantee for the seed's model, and return the names of what that tried.

    `edit` changes the generated text that Python runs.
    """
    case = draw(seed)
    design = bw.design(case.model, **case.options, **case.adaptive_options)
    tried = set(case.features)
    if design.report.figures:  # An infeasible synthesis has none, and falls back on "width".
        tried.add(case.options.get("synthesis", "width"))
    ends = back_ends(seed) if compiled else set()
    tried |= ends
    observer = interpreted(design, edit) if edit or "Python" in ends else design.compile()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bw.ConflictWarning)
        bounds = observer.run(case.y, case.u, time=case.time)
    parts = bounds.agents or {name: part for name, part in bounds.modes.items() if name == "true"}
    for part in (bounds, *parts.values()):
        assert_truth_is_held(case, part)
        assert part.possible.all(), "the true mode is ruled out"
        assert_input_terms_are_held(case, part)
        if bounds.modes:
            holds_zero = (part.residual_lower <= 0) & (part.residual_upper >= 0)
            assert (holds_zero | case.wrong).all(), "zero is not in the true mode's residuals"
    tried |= {"input term"} if bounds.input_terms else set()
    if "learning" in case.features:
        points = case.scale * np.linspace(-3, 3, 13)[:, None]
        points = np.hstack([points, np.roll(points, 5) / 3]) if "euclidean" in tried else points
        for point, *envelope in zip(points, *observer.learned("r")(points), strict=True):
            assert holds(envelope, case.function(*point)), f"r({point}) is not in {envelope}"
    if bounds.outliers.any():
        tried.add("marked outlier")
    if any(map(finds_a_lost_angle, bounds.width[:, case.angles].T)):
        tried.add("angle found again")
    spans = bounds.parameter_upper - bounds.parameter_lower
    if (spans[-1] < 0.9 * spans[0]).any():
        tried.add("narrowed parameter")
    if case.features.isdisjoint({"missing", "missing input"}):
        assert_widths_are_bounded(case, design, parts or {None: bounds})
    if has_settled(case, design):
        for name, part in (parts or {None: bounds}).items():
            certified = design.steady_width if name is None else design.steady_width[name]
            assert_width_is_certified(case, part, certified)
            if np.isfinite(certified).any():
                tried.add("central certificate" if "central" in tried else "corner certificate")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bw.ConflictWarning)
        assert_back_ends_agree(case, design, ends)
        tried |= check_row_by_row(case, observer, bounds)
        if compiled and seed >= FIRST_TIMED:
            tried |= check_restart(case, design.compile(), row=seed % (len(case.x) - 2))
    if "adaptive set" in tried:
        tried |= {f"set with {name}" for name in tried & {"long period", "stiff", "C", "numba"}}
    return tried


def assert_back_ends_agree(case, design, ends):
    """Not Python, since numpy may have an exp of its own in place of libm's."""

    def results(observer):  # C takes no stamps, and `run` rounds them in its own way.
        return steps(case, observer) if case.stamps else [observer.run(case.y, case.u)]

    observers = {"C": c_observer, "numba": lambda design: design.compile(specialize=True)}
    for name in ends & observers.keys():
        taped = results(design.compile(specialize=False))
        for pair in zip(results(observers[name](design)), taped, strict=True):
            assert_same_bits(*pair)


def steps(case, observer):
    """A step's `dt` is rounded otherwise than a log's stamps, so these differ from those of `run`."""
    observer.reset()
    return [observer.step(*row) for row in zip(case.y, case.u, case.lengths, strict=True)]


def finds_a_lost_angle(widths):
    return (np.maximum.accumulate(widths)[widths < 1] > 6.28).any()


def check_row_by_row(case, observer, bounds):
    """Repeat the run in half steps, with a look at the pieces, and perhaps a save and a restore."""
    tried, rows = set(), len(case.x) if case.pause is not None else 0
    angles = [f"x{i}" for i in case.angles]
    if case.stamps:
        records = [step._records for step in steps(case, observer)]
        bounds = bw.Bounds(np.array(records), observer._origin)
    observer.reset()
    for k, (y, u, dt) in enumerate(zip(case.y, case.u, case.lengths, strict=True)):
        if k >= max(rows, WATCHED_ROWS if tried else 1):
            break
        assert_same_bits(observer.update(y, u), bounds, row=k)
        truth = {f"x{i}": x for i, x in enumerate(case.x[k])} | case.parameters
        for part in running_sets(observer):
            tried |= {"adaptive set", *["pieces"] * (len(part.pieces) > 1)}
            if part.pieces and part.instance != "other":
                shown = [i for i, name in enumerate(part.members) if name in truth]
                point = [(truth[name], name in angles) for name in part.members if name in truth]
                assert any(
                    all(is_held(case, side, *x) for side, x in zip(box[shown], point, strict=True))
                    for box in part.pieces
                ), f"row {k}: {point} is not in any piece"
        if k == case.pause:
            with tempfile.TemporaryDirectory() as folder:
                observer.save(Path(folder, "saved"))
                observer.reset()
                observer.restore(Path(folder, "saved"))
            tried.add("restored set" if "adaptive set" in tried else "restored")
        observer.predict(u, dt)
    return tried


def check_restart(case, observer, row):
    """Spoil one row's readings. If that row is a conflict, the guarantee holds again after it."""
    y = case.y.copy()
    y[row] += 50 * case.scale
    with warnings.catch_warnings(action="ignore", category=bw.BoundwiseWarning):
        bounds = observer.run(y, case.u, time=case.time)
    assert not bounds.conflict[:row].any(), f"conflict on row {bounds.conflict.argmax()}"
    if not bounds.conflict[row]:
        return set()
    later = slice(row + 1, None)
    wrong = np.broadcast_to(case.wrong, y.shape)[later]
    rest = replace(case, x=case.x[later], d=case.d[later], wrong=wrong)
    assert_truth_is_held(rest, bw.Bounds(bounds._records[later], observer._origin))
    return {"restart"}


def is_held(case, side, exact, is_angle):
    return holds(side, beside(side, exact) if is_angle else exact, case.scale)


def assert_truth_is_held(case, bounds):
    assert not bounds.conflict.any(), f"conflict on row {bounds.conflict.argmax()}"
    assert not (bounds.outliers > case.wrong).any(), "a marked reading is not in the outliers"
    assert (bounds.width[:, case.angles] < 6.2832).all(), "an arc is not in one turn"
    ends = (
        np.hstack([bounds.lower, bounds.input_lower, bounds.parameter_lower]),
        np.hstack([bounds.upper, bounds.input_upper, bounds.parameter_upper]),
    )
    constants = [case.parameters[name] for name in bounds.parameters]
    for k, (x, d) in enumerate(zip(case.x, case.d, strict=True)):
        for i, exact in enumerate([*x, *d, *constants]):
            interval = ends[0][k, i], ends[1][k, i]
            assert is_held(case, interval, exact, i in case.angles), (
                f"row {k}, column {i}: {exact} not in {interval}"
            )


def assert_input_terms_are_held(case, bounds):
    names = [*bounds.states, *bounds.unknown_inputs]
    symbols = {name: sp.Symbol(name) for name in names}
    for name in bounds.input_terms:
        term = sp.sympify(name, symbols, rational=True)
        if not term.free_symbols <= {*symbols.values()}:
            continue  # It holds a noise.
        for k, (x, d, *ends) in enumerate(zip(case.x, case.d, *bounds[name], strict=True)):
            exact = value(term, dict(zip(symbols.values(), [*x, *d], strict=True)))
            assert holds(ends, exact, case.scale), f"row {k}: {name} = {exact} is not in {ends}"


def has_settled(case, design):
    """Whether the certificate applies, and its transient has died away by the last row."""
    if case.features & {"missing", "missing input", "wrapping", "angles"}:
        return False
    for plan in design._pipeline.plans:
        turns = len(case.x) // plan.window - 2 * plan.certificate.widths.size
        if turns < 1 or plan.certificate.rate**turns > 1e-9:
            return False
    return True


def rounding(case):
    readings = np.abs(np.where(case.wrong, 0, case.y)).max(initial=0)
    return 1e-8 * (max(readings, float(max(abs(v) for x in case.x for v in x))) + case.scale)


def assert_width_is_certified(case, bounds, certified):
    limit = certified * 1.001 + rounding(case)
    assert (bounds.width[-1] <= limit).all(), f"{bounds.width[-1]} exceeds {certified}"


def is_magnified_rounding(case, limits):
    """Whether the bound rises slowly out of rounding, for which docs/gains.md makes no promise."""
    return (limits[:3] < 1e-12 * case.scale).all() and limits[-1] > rounding(case)


def assert_widths_are_bounded(case, design, parts):
    limits = design.width_bound(len(case.x)), design.input_width_bound(len(case.x))
    for name, part in parts.items():
        limit = np.hstack([own if name is None else own[name] for own in limits])
        if is_magnified_rounding(case, limit[:, : part.width.shape[1]].max(axis=1)):
            continue
        widths = np.hstack([part.width, part.input_upper - part.input_lower])
        beyond = np.argwhere(widths > limit + rounding(case))
        assert not len(beyond), f"at {beyond[0]}, a width is not in its bound"
