"""Shows `help` the keywords that a public call hands on to another."""

from collections.abc import Callable, Collection
from inspect import Parameter, signature
from typing import Any, TypeVar

Call = TypeVar("Call", bound=Callable[..., Any])


def forwards(
    target: Callable[..., Any] | None = None, *, without: Collection[str] = (), **defaults: Any
) -> Callable[[Call], Call]:
    """List `defaults` and the keywords of `target` in place of the decorated call's ``**options``.

    Only the signature changes. So each default stands once, and the call can still tell which
    options were given, and suggest the right name for a misspelt one.
    """
    handed_on = [
        *(Parameter(name, Parameter.KEYWORD_ONLY, default=v) for name, v in defaults.items()),
        *(signature(target).parameters.values() if target else ()),
    ]

    def decorate(call: Call) -> Call:
        own = signature(call)
        shown = [p for p in own.parameters.values() if p.kind != p.VAR_KEYWORD]
        taken = {*own.parameters, *without}
        shown += [p for p in handed_on if p.kind == p.KEYWORD_ONLY and p.name not in taken]
        call.__signature__ = own.replace(parameters=shown)  # type: ignore[attr-defined]
        return call

    return decorate
