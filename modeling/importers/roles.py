"""What the importers share. Each turns another library's model into the arguments of `Plant`."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy as sp

from ..errors import BoundwiseError, BoundwiseWarning, listing
from ..expressions.arguments import as_mapping, by_name
from ..expressions.ranges import is_pair
from ..names import name_of

Arguments = dict[str, Any]


def labels(given: Any, own: Sequence[str], argument: str) -> list[str]:
    """The user's names for the model's signals, or else the model's own."""
    if isinstance(given, set | frozenset) and len(given) > 1:
        raise BoundwiseError(f"a set has no order, which {argument} needs. Give a list.")
    names = list(own) if given is None else [name_of(signal) for signal in several(given)]
    if len(names) != len(own):
        raise BoundwiseError(
            f"{argument} has {len(names)} names, but the model has {len(own)}: {listing(own)}. "
            "Name them all, in order."
        )
    if repeated := [name for name in names if names.count(name) > 1]:
        raise BoundwiseError(
            f"two {argument} are named {repeated[0]!r}. Name them with {argument}=."
        )
    for name, old in zip(names, own, strict=True):
        if name != old and name in own:
            warnings.warn(
                f"{argument} renames and does not reorder: the model's {old!r} is now called "
                f"{name!r}, which was another's name. The model's order is {listing(own)}.",
                BoundwiseWarning,
                stacklevel=4,
            )
            break
    return names


def several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def ranges(given: Any, argument: str, kind: str, names: Sequence[str]) -> dict[str, Any]:
    """Ranges by name, from a dict, from one pair for all, or from a pair for each."""
    if given is None or isinstance(given, Mapping):
        return by_name(given or {}, argument, kind, names)
    entries = several(given)
    # A named tuple or a Series says which entry is whose, unless it only names a pair's two ends.
    keys = list(given.keys() if hasattr(given, "keys") else getattr(given, "_fields", ()))
    if any(isinstance(key, str | sp.Symbol) for key in keys) and (
        any(map(is_pair, entries)) or any(name_of(key) in names for key in keys)
    ):
        if hasattr(given, "columns") or len(set(keys)) < len(keys):
            raise BoundwiseError(f"give {argument} as a dict {{name: (lower, upper)}}.")
        return by_name(dict(zip(keys, entries, strict=True)), argument, kind, names)
    if isinstance(given, set | frozenset):
        raise BoundwiseError(f"a set has no order, which {argument} needs. Give a list or a dict.")
    if len(entries) == 2 and not any(map(is_pair, entries)):
        return dict.fromkeys(names, tuple(entries))
    if len(entries) != len(names) or not all(map(is_pair, entries)):
        raise BoundwiseError(
            f"{argument} must be one pair (lower, upper) for all, a pair for each of "
            f"{listing(names)}, or a dict by name, but is {given!r}."
        )
    return dict(zip(names, entries, strict=True))


def assemble(
    dynamics: Mapping[str, Any],
    outputs: Mapping[str, Any],
    signals: Sequence[str],
    *,
    initial: Any,
    unknown_inputs: Any = (),
    noise: Any = None,
    parameters: Any = None,
    process_noise: Any = None,
    sensor_noise: Any = None,
    time: Any = None,
    **rest: Any,
) -> Arguments:
    """Give each signal its role, and add the noise. Expressions are in ``Symbol(name)``."""
    dynamics, outputs = dict(dynamics), dict(outputs)
    noise = as_mapping(noise, "noise", "{input: (lower, upper)}")
    for name in map(name_of, noise):
        if name not in signals and (name in dynamics or name in outputs):
            raise BoundwiseError(
                f"noise picks out inputs of the model, and {name!r} is not one. Noise that is "
                "added to a state goes in process_noise, and to an output in sensor_noise."
            )
    roles = {
        "unknown_inputs": dict.fromkeys(() if unknown_inputs is None else several(unknown_inputs)),
        "noise": noise,
        "parameters": as_mapping(parameters, "parameters", "{input: value or range}"),
        "time": {} if time is None else {name_of(time): None},
    }
    if name_of(rest.get("dt")) in signals:
        rest["dt"] = sp.Symbol(name_of(rest["dt"]))
    roles = {key: by_name(given, key, "input", signals) for key, given in roles.items()}
    known = [name for name in signals if not any(name in role for role in roles.values())]
    for prefix, equations, added in (
        ("w", dynamics, ranges(process_noise, "process_noise", "state", list(dynamics))),
        ("v", outputs, ranges(sensor_noise, "sensor_noise", "output", list(outputs))),
    ):
        for name, ends in added.items():
            label = f"{prefix}_{name}"
            while label in (*signals, *dynamics, *roles["noise"]):
                label += "_"
            equations[name] += sp.Symbol(label)
            roles["noise"][label] = ends
    return {
        "dynamics": _by_symbol(dynamics),
        "outputs": outputs,
        "initial": ranges(initial, "initial", "state", list(dynamics)),
        "inputs": [sp.Symbol(name) for name in known],
        "unknown_inputs": list(_by_symbol(roles["unknown_inputs"])),
        "noise": _by_symbol(roles["noise"]),
        "parameters": _by_symbol(roles["parameters"]),
        "time": next(iter(_by_symbol(roles["time"])), None),
        **rest,
    }


def _by_symbol(entries: Mapping[str, Any]) -> dict[Any, Any]:
    return {sp.Symbol(name): value for name, value in entries.items()}
