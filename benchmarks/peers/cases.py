"""What is measured, and what a measurement holds."""

from dataclasses import dataclass
from typing import NamedTuple

SMALL = ("ugv", "pendulum", "vanderpol", "rego", "robot", "motor", "spring")
COMPARED = (*SMALL, "chain5", "chain50")  # On these, constrained zonotopes would need huge LPs.
SHEARED = ("pendulum", "vanderpol", "chain5", "chain50")  # Where other coordinates help a box.
SCALED = ("chain50", "chain500")


class Case(NamedTuple):
    peer: str  # The distribution, whose estimators are in peer_NAME.py.
    variant: str
    plant: str

    @property
    def estimator(self) -> str:
        return f"{self.peer} {self.variant}"


CASES = [
    Case(peer, variant, plant)
    for peer, variant, plants in [
        ("boundwise", "default", (*COMPARED, "chain500")),
        ("boundwise", "adaptive=True", ["pendulum"]),
        ("boundwise", "adaptive=False", COMPARED),
        ("boundwise", "specialised", COMPARED),
        ("boundwise", "window=1", ["pendulum"]),
        ("numba", "hand-written", ["pendulum"]),
        ("immrax", "natural", COMPARED),
        ("immrax", "mixed", COMPARED),
        ("immrax", "tuned", SHEARED),
        ("immrax", "expanded", SHEARED),
        ("codac", "natural", COMPARED),
        ("codac", "centred", COMPARED),
        ("codac", "tuned", SHEARED),
        ("codac", "expanded", SHEARED),
        ("zonoopt", "zonotope", COMPARED),
        ("zonoopt", "constrained", [p for p in SMALL if p != "motor"]),  # There they overflow.
        ("filterpy", "EKF", COMPARED),
    ]
    for plant in plants
]
FIRST_USE = Case("boundwise", "default", "chain2")  # It runs first, on an empty cache.
PEERS = tuple(dict.fromkeys(case.peer for case in CASES))


@dataclass
class Result:
    """None is what was not measured. Times per step are CPU time, and the others wall time."""

    error: str | None = None
    first_bound_s: float | None = None  # From before the imports, for a plant that is new.
    cached_s: float | None = None  # The same in a second process.
    design_s: float | None = None
    memory_mb: float | None = None  # What the peak grew by, from the imports to the first bound.
    steps: int | None = None  # Fewer than the record has, if the budget ran out.
    width: float | None = None
    misses: int | None = None
    corner_steps: int | None = None
    corner_misses: int | None = None
    step_us: float | None = None
    run_us: float | None = None
    batch_gain: float | None = None  # `run` over `run_batch`, per record and on one core.


Results = dict[Case, Result]
