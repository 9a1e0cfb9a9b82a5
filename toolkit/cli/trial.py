"""The trial run of `boundwise check`: the observer's widths on one simulation of the plant file."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..designs import Design
from ..modeling.errors import BoundwiseError, BoundwiseWarning, for_command_line, listing
from ..observers.report.report import MOST_LISTED, printable, table_lines
from ..results.endings import uninformative_states
from .plant_file import PlantFile

USUAL_STEPS = 200


@dataclass(frozen=True)
class TrialWidth:
    name: str
    median: float  # Over the last half of the run.
    last: float
    remark: str


@dataclass(frozen=True)
class Trial:
    steps: int = 0
    widths: tuple[TrialWidth, ...] = ()
    obstacle: str | None = None  # Why there was no run.

    def to_dict(self) -> dict[str, Any]:
        """As in the report, an infinite width is None."""
        widths = [
            {key: None if value == np.inf else value for key, value in asdict(entry).items()}
            for entry in self.widths
        ]
        return {"steps": self.steps, "widths": widths, "obstacle": self.obstacle}

    def __str__(self) -> str:
        if self.obstacle:
            return f"No trial run: {printable(self.obstacle)}"
        title = f"Trial run: widths in one simulation of {self.steps} steps, which is no proof"
        shown = self.widths
        if len(shown) > MOST_LISTED:
            shown = tuple(sorted(shown, key=lambda entry: -entry.median)[:MOST_LISTED])
            title += f" (the widest {MOST_LISTED} of {len(self.widths)})"
        rows = [(w.name, f"{w.median:.4g}", f"{w.last:.4g}", w.remark) for w in shown]
        return "\n".join([title, *table_lines([("", "median of last half", "last", ""), *rows])])


def run_trial(file: PlantFile, design: Design, steps: int | None) -> Trial:
    """Never fails: the report stands, whatever becomes of the trial."""
    try:
        return _trial(file, design, steps)
    except (BoundwiseError, BoundwiseWarning) as error:
        return Trial(obstacle=" ".join(for_command_line(error).split()))
    except Exception as error:
        return Trial(obstacle=" ".join(f"{type(error).__name__}: {error}".split()))


def _trial(file: PlantFile, design: Design, steps: int | None) -> Trial:
    from ..modeling.simulation.simulation import simulate

    experiment = file.experiment()
    if file.inputs and "u" not in experiment:
        raise BoundwiseError(
            f"the plant file defines no u for {listing(file.inputs)}. Add u = a constant, an array "
            "or a function of the step."
        )
    counts = {"u": len(file.inputs), "d": len(file.model.unknown_inputs), "time": 1}
    signals = {name: experiment[name] for name in counts if name in experiment}
    lengths = [rows for name, given in signals.items() for rows in _lengths(given, counts[name])]
    steps = min([steps or file.steps() or min(lengths, default=USUAL_STEPS), *lengths])
    experiment |= {name: _first_rows(given, counts[name], steps) for name, given in signals.items()}
    with file.running(), warnings.catch_warnings(record=True) as caught:
        truth = simulate(file.plant, steps, **experiment)
    for warning in caught:  # Widths mean nothing on a trajectory that breaks the model.
        if isinstance(warning.message, BoundwiseWarning):
            raise warning.message
    with warnings.catch_warnings(action="ignore", category=BoundwiseWarning):
        observer = design.compile()
        bounds = observer.run(
            truth.y, truth.u if file.inputs else None, time=experiment.get("time")
        )
    if bounds.conflict.any():
        raise BoundwiseError(f"the simulation contradicts the model: {bounds.explain()}.")

    _, filled = uninformative_states(observer._engine, bounds._origin, bounds._records[-1:])
    remarks = {
        name: "as wide as the domain" * bool(full)
        for name, full in zip(bounds.states, filled[0], strict=True)
    }
    remarks |= dict.fromkeys(bounds.unknown_inputs, "unknown input")
    for name in bounds.parameters:
        remarks[name] = "parameter, in [{:.6g}, {:.6g}] at last".format(
            *(e[-1] for e in bounds[name])
        )
    delays, widths = design.input_delay, []
    for name, remark in remarks.items():
        lower, upper = bounds[name]
        with np.errstate(over="ignore"):
            width = (upper - lower)[: max(1, steps - delays.get(name, 0))]
        median = np.quantile(width[len(width) // 2 :], 0.5, method="higher")
        widths.append(TrialWidth(name, float(median), float(width[-1]), remark))
    return Trial(steps, tuple(widths))


def _lengths(given: Any, count: int) -> list[int]:
    """Of those parts of `count` signals that have a row for each step."""
    if isinstance(given, Mapping):
        return [rows for part in given.values() for rows in _lengths(part, 1)]
    shape = () if callable(given) else np.shape(given)
    is_column = len(shape) == count == 1 and shape != (1,)
    return list(shape[:1]) if len(shape) == 2 or is_column else []


def _first_rows(given: Any, count: int, steps: int) -> Any:
    if isinstance(given, Mapping):
        return {name: _first_rows(part, 1, steps) for name, part in given.items()}
    return getattr(given, "iloc", given)[:steps] if _lengths(given, count) else given
