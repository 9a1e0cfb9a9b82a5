"""What Boundwise raises and warns."""

import difflib
from collections.abc import Iterable


class BoundwiseError(ValueError):
    """A refusal, worded in the user's own symbols."""


class BoundwiseWarning(UserWarning):
    """Something that the user should know, and that does not stop the work."""


class ConflictWarning(BoundwiseWarning):
    """The data contradict the model."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    if len(quoted) > most:
        return f"{', '.join(quoted[:most])} and {len(quoted) - most} more"
    return ", ".join(quoted) or "none"


def unknown_name(kind: str, name: object, known: Iterable[object]) -> BoundwiseError:
    """The refusal of a name that is not among the known ones."""
    names = [str(each) for each in known]
    if str(name) in names:
        return BoundwiseError(
            f"there is no {kind} {name!r}. Is its type right? One prints the same."
        )
    close = difflib.get_close_matches(str(name), names, n=1)
    advice = f"Did you mean {close[0]!r}?" if close else f"There are: {listing(names)}."
    return BoundwiseError(f"there is no {kind} named {str(name)!r}. {advice}")
