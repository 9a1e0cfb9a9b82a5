"""A plant, a network or modes, in the one form that design works on."""

from dataclasses import dataclass
from typing import Any

from ..arithmetic.primitives import Interval
from ..errors import BoundwiseError
from ..expressions.digests import digest_of
from .modes import Modes
from .network import Network
from .plant import Plant
from .system import System


@dataclass(frozen=True)
class Model:
    """Each system is watched by every agent. Modes have several systems, networks several agents."""

    kind: str  # "plant", "network" or "modes".
    names: tuple[Any, ...]  # Of the agents or the modes.
    systems: tuple[System, ...]
    sensors: tuple[tuple[str, ...], ...]
    hears: tuple[tuple[int, ...], ...] = ((),)
    rounds: int = 0

    @staticmethod
    def of(model: Any) -> "Model":
        if isinstance(model, Plant):
            return Model("plant", (), (model._system,), (model.outputs,))
        if isinstance(model, Modes):
            systems = tuple(plant._system for plant in model.modes.values())
            return Model("modes", tuple(model.modes), systems, (tuple(systems[0].outputs),))
        if isinstance(model, Network):
            index = {name: i for i, name in enumerate(model.sensors)}
            hears = tuple(tuple(index[name] for name in model.hears[agent]) for agent in index)
            sensors = tuple(model.sensors.values())
            return Model(
                "network", tuple(index), (model.plant._system,), sensors, hears, model.rounds
            )
        raise BoundwiseError(f"expected a Plant, Network or Modes, but got {type(model).__name__}.")

    @property
    def is_network(self) -> bool:
        return self.kind == "network"

    @property
    def unknown_inputs(self) -> tuple[str, ...]:
        return tuple({d.name: None for s in self.systems for d in s.unknown_inputs})

    def input_domain(self, name: str) -> Interval:
        """An unknown input's, as the hull over the modes. In one that lacks the input, it is zero."""
        domains = [
            next((system.box[v] for v in system.unknown_inputs if v.name == name), (0.0, 0.0))
            for system in self.systems
        ]
        return min(low for low, _ in domains), max(high for _, high in domains)

    @property
    def functions(self) -> tuple[str, ...]:
        return tuple({f.name: None for s in self.systems for f in s.functions})

    @property
    def parameters(self) -> tuple[str, ...]:
        """The uncertain ones, unless another mode gives that name another role."""
        taken = {*self.unknown_inputs, *self.functions}
        names = (parameter.name for system in self.systems for parameter in system.parameters)
        return tuple(dict.fromkeys(name for name in names if name not in taken))

    @property
    def suspect_outputs(self) -> tuple[str, ...]:
        """Those that may have outliers, in some mode."""
        suspect = {name for system in self.systems for name in system.suspect_outputs}
        return tuple(name for name in self.systems[0].outputs if name in suspect)

    @property
    def digest(self) -> str:
        systems = [system.digest for system in self.systems]
        names = [str(name) for name in self.names]
        return digest_of((self.kind, names, systems, self.sensors, self.hears, self.rounds))
