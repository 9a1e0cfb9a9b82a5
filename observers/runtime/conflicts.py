"""Puts a conflict into words. A conflict is an empty interval, so the data contradict a premise."""

import math

from ...codegen.ir.metadata import Metadata
from ...codegen.kernels import memory
from ...modeling.errors import listing


def explain(metadata: Metadata, excess: float, cause: float) -> str:
    """In the user's own names. `excess` is by how much two bounds crossed."""
    if cause == memory.LAST_MODE:
        return (
            "every mode has been ruled out, so a premise is violated: the true mode is not on the "
            "list, or a bound is too tight"
        )
    if cause == memory.RELAYED:
        return "another agent found a conflict"
    if cause == memory.NEIGHBOURS:
        return f"the bounds of two agents miss each other by {excess:.3g}"
    kind, name = metadata.causes[int(cause)]
    if kind == "function":
        return (
            f"the data contradict the Lipschitz constants or the prior of {name!r} by {excess:.3g}, "
            "so a premise is violated"
        )
    if kind in ("input", "domain"):
        return f"{name!r} lies at least {excess:.3g} outside its domain"
    if kind == "outliers":
        return (
            f"more readings of {name} are proved wrong than its Outliers allow, so raise at_most or "
            "widen its noise, unless the dynamics are at fault"
        )
    others = "the dynamics or an earlier sample are at fault"
    if metadata.suspect_outputs:
        others += f", or {listing(metadata.suspect_outputs, 4)} has more outliers than promised"
    if metadata.functions:
        others += (
            f", or a premise on {listing(metadata.functions)} (Lipschitz or prior) is violated"
        )
    if kind in ("direct", "output"):
        excess *= (
            abs(metadata.direct[name][1]) if kind == "direct" and name in metadata.direct else 1
        )
        return (
            f"output {name!r} lies {excess:.3g} beyond what the model allows, so its declared noise "
            f"falls short by that much, unless {others}"
        )
    if kind == "set":
        return (
            f"no value of {name} fits the recent samples of output {listing(metadata.outputs, 4)}, "
            f"so the declared noise falls short, unless {others}"
        )
    gap = f"by {excess:.3g}" if math.isfinite(excess) else "entirely"
    return (
        f"the recent samples of output {listing(metadata.outputs, 4)} give bounds on {name!r} that "
        f"miss each other {gap}, so the declared noise falls short, unless {others}"
    )
