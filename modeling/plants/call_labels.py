"""Checks the labels on an unknown function's samples against the plant's calls of it."""

from collections.abc import Iterable, Mapping, Sequence

from ..argument_labels import Calls, are_misplaced
from ..errors import BoundwiseError, listing
from ..expressions.graph import describe
from .system import System


def calls_by_function(systems: Iterable[System]) -> dict[str, list[list[str]]]:
    calls: dict[str, list[list[str]]] = {}
    for system in systems:
        for call in system.calls:
            arguments = [getattr(node, "name", None) or describe(node) for node in call.arguments]
            if arguments not in calls.setdefault(call.function.name, []):
                calls[call.function.name].append(arguments)
    return calls


def refuse_misplaced_labels(systems: Sequence[System]) -> None:
    """Samples and constants are given before any call, so only now can their labels be checked."""
    calls: Mapping[str, Calls] = calls_by_function(systems)
    for function in (function for system in systems for function in system.functions):
        own = calls.get(function.name, ())
        if are_misplaced(function.labels, own):
            raise BoundwiseError(
                f"the samples or constants of {function.name!r} are labelled "
                f"{listing(function.labels)}, but it is called with {listing(own[0])}. Put them in "
                "the order of the call, or give plain arrays."
            )
