"""Agents that each see a few outputs of one plant, and hear their neighbours."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from .. import limits
from ..errors import BoundwiseError, listing, unknown_name
from ..expressions.arguments import as_mapping, whole_number
from ..names import name_of
from .plant import Plant


class Network:
    """A plant watched by several agents, which each read some outputs and exchange their bounds.

    Parameters
    ----------
    plant : Plant
        The whole plant, with the outputs of all agents.
    sensors : {agent: output names}
        What each agent reads, which also fixes their order. An agent may have no sensor.
    hears : {agent: agents that it hears}
        Links may be one-way. A networkx graph works as it is: ``hears[a]`` is what ``a`` hears,
        so in a directed graph an edge runs from the listener to the speaker.
    rounds : int
        Exchanges of messages in each step.
    """

    def __init__(
        self, plant: Plant, *, sensors: Mapping[Any, Any], hears: Any, rounds: int = 1
    ) -> None:
        if not isinstance(plant, Plant):
            raise BoundwiseError(f"a Network is built on a Plant, not on {type(plant).__name__}.")
        given = as_mapping(sensors, "sensors", "{agent: output names}")
        if not given:
            raise BoundwiseError("sensors is empty. Give at least one {agent: output names}.")
        limits.AGENTS.check(len(given), "the network")
        self.plant = plant
        self.rounds = whole_number(rounds, "rounds", least=1)
        limits.ROUNDS.check(self.rounds, "the network")
        if len(set(map(str, given))) < len(given):
            raise BoundwiseError("two agents in sensors have names that print the same.")

        self.sensors: dict[Any, tuple[str, ...]] = {}
        for agent, names in given.items():
            self.sensors[agent] = tuple(dict.fromkeys(map(name_of, _several(names))))
            for name in self.sensors[agent]:
                if name not in plant._system.outputs:
                    error = unknown_name("output", name, plant.outputs)
                    raise BoundwiseError(f"in the sensors of agent {agent!r}: {error}")
            for sensor in plant._system.outliers:
                if 0 < len({*sensor.outputs} & {*self.sensors[agent]}) < len(sensor.outputs):
                    raise BoundwiseError(
                        f"agent {agent!r} has only some of {listing(sensor.outputs)}, whose outliers "
                        "are counted together. Give it all of them, or give each its own Outliers."
                    )

        if not (isinstance(hears, Mapping) or hasattr(hears, "adj")):
            raise BoundwiseError(f"hears must be a dict {{agent: agents}}, but is {hears!r}.")
        self.hears: dict[Any, tuple[Any, ...]] = dict.fromkeys(given, ())
        for agent in hears:
            single = isinstance(hears[agent], tuple) and hears[agent] in given
            heard = {hears[agent]} if single else set(_several(hears[agent]))
            for name in (agent, *heard):
                if name not in given:
                    raise BoundwiseError(f"in hears: {unknown_name('agent', name, given)}")
            self.hears[agent] = tuple(
                speaker for speaker in given if speaker in heard and speaker != agent
            )

    def __repr__(self) -> str:
        return f"<Network of {len(self.sensors)} agents on {self.plant.name!r}>"


def _several(value: Any) -> Iterable[Any]:
    alone = isinstance(value, str | sp.Basic) or not isinstance(value, Iterable)
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    return [value] if alone else value
