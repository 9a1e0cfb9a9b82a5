"""What a generated observer says about itself: its names, its sizes and its memory.

A module holds this as the plain dict `ABOUT`, whose keys stored files depend on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from ...modeling.arithmetic.primitives import Interval

_STORED_KEYS = {
    "instances": "units",
    "instance_size": "unit_size",
    "causes": "suspects",
    "coefficient_count": "terms",
}
_ABSENT_IN_FORMAT_1: dict[str, Any] = {
    "is_uneven": False,
    "time_slot": 0,
    "input_terms": {},
    **dict.fromkeys(["hidden_states", "parameters", "angles", "suspect_outputs", "residuals"], ()),
}


@dataclass(frozen=True)
class HistoryLayout:
    """Where the ring buffer lies, and each signal's name and greatest lag."""

    start: int
    span: int
    signals: Sequence[tuple[str, int]]


@dataclass(frozen=True)
class LipschitzLayout:
    """Where the samples of one unknown function lie."""

    kind: str  # "grid" or "pool".
    table: int  # Its description, among the integers.
    start: int
    size: int
    geometry: Sequence[float]  # What must agree for two such contents to mean the same.
    arguments: int
    sample: int  # Where the arguments go when the function is enclosed.


@dataclass(frozen=True)
class FamilyLayout:
    """The copies of a set among which a suspect sensor's readings are dealt."""

    sensor: list[str]  # Its outputs.
    header: int  # Within the set's area.
    turns: int  # How many counters the header has.
    first_set: int  # A number among the part's sets.
    copies: int
    window: int


@dataclass(frozen=True)
class SetLayout:
    """Where one adaptive set and its pieces lie. See `codegen/adaptive/layout.py`."""

    states: list[str]  # Uncertain parameters too.
    status: int
    area: int
    first_set: int
    set_size: int
    stride: int
    most_rows: int
    most_pieces: int
    families: list[FamilyLayout]

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        return cls(**{**plain, "families": [FamilyLayout(**f) for f in plain["families"]]})


@dataclass(frozen=True)
class InstanceLayout:
    """What lasts from one step to the next in one instance, named for what it encloses."""

    slots: dict[str, int]
    history: HistoryLayout
    lipschitz_models: dict[str, LipschitzLayout]  # By unknown function.
    sets: list[SetLayout]

    def to_plain(self) -> dict[str, Any]:
        models = {name: asdict(model) for name, model in self.lipschitz_models.items()}
        plain = {"slots": dict(self.slots), "history": asdict(self.history), "stores": models}
        return plain | {"sets": [asdict(layout) for layout in self.sets]}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        models = {name: LipschitzLayout(**model) for name, model in plain["stores"].items()}
        sets = [*map(SetLayout.from_plain, plain.get("sets", ()))]
        return cls(plain["slots"], HistoryLayout(**plain["history"]), models, sets)


@dataclass(frozen=True)
class Metadata:
    name: str
    kind: str  # "plant", "network", "modes", or "agent" for one agent on a device of its own.
    digest: str  # Of the model.
    dt: float | None
    is_uneven: bool  # Whether each step is told its length.
    time_slot: int  # Where the sum of those lengths is kept, or 0.
    states: list[str]
    hidden_states: list[str]  # Time and delayed states, which no result shows.
    outputs: list[str]
    inputs: list[str]
    unknown_inputs: list[str]
    functions: list[str]
    parameters: list[str]  # The uncertain ones.
    angles: list[str]
    # A record goes on with an interval for each entry of the next three.
    suspect_outputs: list[str]  # Those that may have outliers, for their marks.
    input_terms: Mapping[str, int]  # Expressions in the unknown inputs, with their delays.
    residuals: list[str]  # The outputs, in an observer of modes.
    input_delay: list[int]  # By unknown input, as is the next.
    input_domain: list[Interval]
    measured_inputs: list[str]  # Those that an output holds, and `update` therefore needs.
    checks_inputs: bool  # Whether an input has a domain, so that `predict` can find a conflict.
    direct: Mapping[str, tuple[str, float, float]]  # By output: its state, gain and offset.
    sensors: list[list[str]]  # By agent, as is `hears`.
    instances: list[int | str]  # The names of the agents or the modes.
    hears: list[list[int]]
    rounds: int
    causes: list[tuple[str, str]]  # What a conflict can be put down to: a kind and a name.
    outbox: int
    message_size: int
    live_size: int
    coefficient_count: int  # In all the relations.
    memory: Sequence[InstanceLayout]
    instance_size: int = 0  # This and the next are known only once the program is linked.
    in_lanes: bool = False

    @property
    def reported(self) -> list[str]:
        """The names of the first intervals in an output record, in their order."""
        states = [*self.states, *self.hidden_states]
        return [*states, *self.unknown_inputs, *self.functions, *self.parameters]

    @property
    def shown(self) -> list[str]:
        """The names that a user can ask for."""
        return [n for n in (*self.reported, *self.input_terms) if n not in self.hidden_states]

    @property
    def given_columns(self) -> int:
        """A row has y, then u, and then the two ends of an uneven step's length."""
        return len(self.outputs) + len(self.inputs) + 2 * self.is_uneven

    @property
    def marks(self) -> dict[str, int]:
        """For each of its own outputs that may have outliers, the place of its mark in a record."""
        numbered = enumerate(self.suspect_outputs, len(self.reported))
        return {name: place for place, name in numbered if name in self.outputs}

    @property
    def first_input_term(self) -> int:
        return len(self.reported) + len(self.suspect_outputs)

    @property
    def first_residual(self) -> int:
        return self.first_input_term + len(self.input_terms)

    @property
    def record_intervals(self) -> int:
        return self.first_residual + len(self.residuals)

    @property
    def has_adaptive_set(self) -> bool:
        return any(layout.sets for layout in self.memory)

    def to_plain(self) -> dict[str, Any]:
        plain = {_STORED_KEYS.get(f.name, f.name): getattr(self, f.name) for f in fields(self)}
        return plain | {"memory": [layout.to_plain() for layout in self.memory]}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        plain = _ABSENT_IN_FORMAT_1 | dict(plain)
        values = {f.name: plain[_STORED_KEYS.get(f.name, f.name)] for f in fields(cls)}
        values["memory"] = [*map(InstanceLayout.from_plain, plain["memory"])]
        return cls(**values)
