"""Notices a run whose last bounds say nothing of some state, and words the warning."""

from collections.abc import Collection

import numpy as np

from ..modeling.arrays import Array, Mask
from ..modeling.errors import listing
from ..observers.runtime.engine import Engine
from .records import EXCESS, WHOLE, Origin, adaptive_members


def uninformative_states(engine: Engine, origin: Origin, records: Array) -> tuple[Mask, Mask]:
    """By step and state: whether the bounds are infinite, and whether they are a finite domain.

    A conflict reports the domain by design, so it counts as neither.
    """
    lower, upper = (records[end] for end in origin.state_ends[WHOLE])
    low, high = engine.state_domain
    counts = ~(records[:, WHOLE, EXCESS, None] > 0)
    infinite = np.isinf(lower) | np.isinf(upper)
    # The ends of a point that is no double are neighbours.
    filled = (lower <= low) & (high <= upper) & (np.nextafter(low, np.inf) < high)
    return counts & infinite, counts & filled & ~infinite


def uninformative_ending(
    engine: Engine, origin: Origin, records: Array, given: Array, unseen: Collection[str]
) -> str:
    """The warning for these last steps of some runs and their rows of the log, or no text."""
    lower, upper = (records[end] for end in origin.state_ends[WHOLE])
    low, high = engine.state_domain
    if ((low < lower) & (upper < high)).all():  # The usual case, which every run pays for.
        return ""
    metadata = engine.metadata
    infinite, filled = uninformative_states(engine, origin, records)
    runs = (infinite | filled).any(axis=1)
    if not runs.any():
        return ""

    def named(mask: Mask) -> list[str]:
        return [metadata.states[i] for i in np.flatnonzero(mask.any(axis=0))]

    findings = [
        f"{listing(named(mask))} end {how}"
        for mask, how in ((infinite, "infinite"), (filled, "as wide as the domain"))
        if mask.any()
    ]
    where = f" in {runs.sum()} of the {len(records)} records" * (len(records) > 1)
    names = named(infinite | filled)
    attacks = [
        name
        for name, ends in zip(metadata.unknown_inputs, metadata.input_domain, strict=True)
        if np.isinf(ends).any()
    ]
    remedies = []
    if np.isnan(given[runs]).any():
        remedies.append("see whether samples are missing for long, as they are on the last row")
    is_attacked = bool(attacks) and bool(infinite.any())  # No adaptive set helps with that.
    if is_attacked:
        remedies.append(f"give {listing(attacks)} a range in domain=")
    elif infinite.any() and metadata.suspect_outputs:  # Such readings need a finite start.
        remedies.append(f"give {listing(named(infinite))} a range in domain=")
    if hidden := [name for name in names if name in unseen]:
        remedies.append(f"add a sensor that reads {listing(hidden)}")
    elif not is_attacked and not adaptive_members(metadata).issuperset(names):
        remedies.append("design with adaptive=True (--adaptive on, for a command)")
    elif not is_attacked:
        remedies.append(
            "narrow the initial box or the noise, raise pieces, or excite the plant more"
        )
    remedy = ", or ".join(remedies)
    return (
        f"the bounds of {', and those of '.join(findings)}{where}. {remedy[0].upper()}{remedy[1:]}. "
        "The design's report says more."
    )
