"""What Boundwise raises and warns."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Option:
    """The part of a message that names an option, as each kind of user would type it."""

    in_python: str
    on_command_line: str

    def __str__(self) -> str:
        return self.in_python


def option(name: str, value: str | None = None) -> Option:
    """A keyword argument, alone or with a value, whose flag has the same name."""
    flag = "--" + name.replace("_", "-")
    return Option(name, flag) if value is None else Option(f"{name}={value!r}", f"{flag} {value!r}")


class _Message(Exception):
    def __init__(self, *parts: object) -> None:
        """The message joins the parts: text, each `Option` that it names, and errors that it quotes."""
        super().__init__("".join(map(str, parts)))
        self._parts = parts


class BoundwiseError(_Message, ValueError):
    """Raised for a model, an option or data that cannot be used. The message says what to change."""


def for_command_line(message: object) -> str:
    """An error's or a warning's text, with its options spelled as flags."""
    if isinstance(message, _Message):
        return "".join(map(for_command_line, message._parts))
    return message.on_command_line if isinstance(message, Option) else str(message)


class BoundwiseWarning(_Message, UserWarning):
    """Something that the user should know, and that does not stop the work."""


class ConflictWarning(BoundwiseWarning):
    """The data contradict the model, so one of its assumptions is false. The observer restarts."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    if len(quoted) > most:
        return f"{', '.join(quoted[:most])} and {len(quoted) - most} more"
    return ", ".join(quoted) or "none"


def unknown_name(kind: str, name: object, known: Iterable[object]) -> BoundwiseError:
    """The refusal of a name that is not among the known ones."""
    names = [str(option) for option in known]
    if str(name) in names:
        return BoundwiseError(
            f"there is no {kind} {name!r}. Is its type right? One prints the same."
        )
    close = difflib.get_close_matches(str(name), names, n=1)
    advice = f"Did you mean {close[0]!r}?" if close else f"There are: {listing(names)}."
    return BoundwiseError(f"there is no {kind} named {str(name)!r}. {advice}")
