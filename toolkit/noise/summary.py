"""A calibration in words and tables."""

import textwrap
from collections.abc import Mapping, Sequence

from ..modeling import limits
from ..modeling.arithmetic.primitives import INF
from ..modeling.errors import listing
from ..modeling.plants.noise_ranges import LARGEST_FACTOR
from .residuals import DUST, Candidate, Residual, label_of
from .search import SMALLEST_FACTOR, Threshold

WIDTH = 100
MOST_LACKING = 8  # Equations that are named as having no residuals.


def scale_text(name: str, steps: int, common: Threshold, alone: Mapping[str, Threshold]) -> str:
    parts = [f"Calibration of {name!r} on {steps:,} steps", _paragraph(_verdict(common))]
    if alone:
        rows = [[noise, _scale(found.scale)] for noise, found in alone.items()]
        parts += [
            "The same for each noise alone, with the others as declared:",
            _table(["noise", "scale"], rows),
        ]
        scales, notes = [found.scale for found in alone.values()], []
        if INF in scales:
            notes.append(
                f"A scale of inf means that a conflict remains at the factor {LARGEST_FACTOR:g}, so "
                "widening that noise alone does not help."
            )
        if 0 in scales and common.conflict is not None:
            notes.append("A scale of 0 means that the other noises can account for this log.")
        parts += [_paragraph(" ".join(notes))] * bool(notes)
    return "\n\n".join(parts)


def _verdict(common: Threshold) -> str:
    scale, conflict = _scale(common.scale), common.conflict
    unproved = "a log without a conflict does not show that the ranges hold."
    if conflict is None:
        return (
            "Scale 0. The log raises no conflict even without noise. If the log is noisy, then this "
            "observer does not check its readings against each other, as can happen with an unknown "
            f"input that has no range. Nothing is proved: {unproved}"
        )
    # The run that found it had its ranges scaled, so any shortfall is against those.
    cause = conflict.cause.replace("declared noise", "scaled noise")
    found = f"step {conflict.step} is a conflict: {cause}."
    if common.scale == INF:
        return (
            "Scale inf. The model is proved wrong, and wider noise does not help. Check the "
            "equations, the domain, the initial box and any output without noise. With every noise "
            f"range at {LARGEST_FACTOR:g} times its size, {found}"
        )
    if not common.scale:
        return (
            f"Scale 0. The log raises a conflict without noise, and none at {SMALLEST_FACTOR:g} times "
            f"the declared ranges. Nothing is proved of those: {unproved}"
        )
    declared = "are too narrow" if common.scale >= 1 else "raise no conflict"
    return (
        f"Scale {scale}. The declared ranges {declared}. With every noise range at {scale} times its "
        f"size or less, the model is proved wrong. Above that, nothing is proved: {unproved} "
        f"At {scale}, {found}"
    )


def residual_text(residuals: Sequence[Residual], lacking: Mapping[str, str]) -> str:
    parts = []
    if residuals:
        sizes = [
            [_label(r), f"{r.count:,}", *(f"{r.quantile(q):.3g}" for q in (0.99, 0.999, 1))]
            for r in residuals
        ]
        fits = [
            [_label(r) * (not i), *_fit(r, candidate)]
            for r in residuals
            for i, candidate in enumerate(r.candidates)
        ]
        parts += [
            "Residuals of the reference columns. These figures describe this log, and prove nothing.",
            _table(["equation", "rows", "99%", "99.9%", "largest"], sizes),
            _table(["equation", "factor", "range", "outside", "allowance"], fits),
        ]
    if any(candidate.allowance for r in residuals for candidate in r.candidates):
        parts.append("An allowance is what that range needs on this log, with no margin.")
    if entries := [f"    {r.name!r}: bw.{a},\n" for r in residuals if (a := r.allowance)]:
        parts[-1] += f" For the declared ranges:\n\n  outliers={{\n{''.join(entries)}  }}"
    notes = [
        f"A reference or an input is missing for {r.unchecked:,} of the readings of {r.name!r}. "
        "Those count as inside."
        for r in residuals
        if r.unchecked
    ]
    notes += [
        f"The equation {_label(r)!r} has no value on {undefined:,} of the rows. Those count as outside."
        for r in residuals
        if (undefined := int((r.values == INF).sum()))
    ]
    notes += [
        f"The equation {label!r} has no residuals: it {reason}."
        for label, reason in list(lacking.items())[:MOST_LACKING]
    ]
    if more := list(lacking)[MOST_LACKING:]:
        notes.append(f"Nor have {listing(more, 4)}.")
    return "\n\n".join([*parts, *["\n".join(map(_paragraph, notes))] * bool(notes)])


def without_references(headers: Sequence[str]) -> str:
    return _paragraph(
        f"The log has no reference columns, such as {listing(headers, 4)}. They would add each "
        "equation's residuals, how many fall outside its range, and the allowance for outliers "
        "that each output needs."
    )


def for_modes() -> str:
    return _paragraph(
        "Residuals need the true mode. For those, calibrate that mode's Plant on a log with "
        "reference columns."
    )


def _fit(residual: Residual, candidate: Candidate) -> list[str]:
    ends = candidate.ends
    needs = str(candidate.allowance or "")
    if residual.is_output and candidate.outside and not needs:
        needs = f"none with at_most up to {limits.OUTLIERS.most}"
    return [
        "declared" if candidate.factor == 1 else f"{candidate.factor:g}",
        "varies by row" if ends is None else "({:.6g}, {:.6g})".format(*map(_without_dust, ends)),
        f"{candidate.outside:,}",
        needs,
    ]


def _without_dust(end: float) -> float:
    return end if abs(end) > DUST else 0.0


def _label(residual: Residual) -> str:
    return label_of(residual.name, residual.is_output)


def _scale(scale: float) -> str:
    return f"{scale:g}"


def _paragraph(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_long_words=False, break_on_hyphens=False)


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = ("  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in (header, *rows))
    return "\n".join(lines)
