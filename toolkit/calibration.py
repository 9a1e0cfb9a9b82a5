"""`calibrate` asks a log how wide a plant's noise ranges must be."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from inspect import signature
from typing import TYPE_CHECKING, Any

from .codegen.ir.metadata import Metadata
from .designs import Design, design
from .modeling.arrays import Array
from .modeling.errors import BoundwiseError, unknown_name
from .modeling.names import name_of
from .modeling.plants.noise_ranges import noise_names
from .modeling.signatures import forwards
from .noise import summary
from .noise.references import read_with_references, reference_headers
from .noise.residuals import Residual, residuals_of
from .noise.search import thresholds
from .observers.noise_factors import observer_with_factors
from .observers.runtime.engine import Engine
from .progress import ProgressBar
from .results import arrays
from .results.records import Origin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .modeling.plants.modes import Modes
    from .modeling.plants.network import Network
    from .modeling.plants.plant import Plant

# From the plant's names, to the log and the reference columns by name.
LogReader = Callable[[Metadata], tuple[arrays.Log, Mapping[str, Array]]]


@forwards(design, **arrays.OPTIONS)
def calibrate(
    plant: Plant | Network | Modes, y: Any, u: Any = None, *, time: Any = None, **options: Any
) -> Calibration:
    """Find the least factor on the noise ranges at which a log raises no conflict.

    Up to that factor the model is proved wrong, and above it nothing is proved. A range that holds
    zero is multiplied by the factor, and any other is stretched about its middle.

    The other arguments are as for `Observer.run`, which reads the log, and as for `design`. A
    sharper observer proves a larger factor.

    Parameters
    ----------
    plant : Plant, Network or Modes
        The model, with your first guess of the noise ranges.
    y, u, time
        The log, as for `Observer.run`. A table's columns ``NAME_true`` or ``NAME_ref`` are
        references for the states, which add each equation's residuals to the result.
    """
    if isinstance(y, str | os.PathLike):
        raise BoundwiseError(
            "calibrate takes arrays or a DataFrame. For a file, use boundwise calibrate."
        )
    known = [*arrays.OPTIONS, *list(signature(design).parameters)[1:]]
    if unknown := [name for name in options if name not in known]:
        raise unknown_name("option", unknown[0], known)
    reading = {name: options.pop(name) for name in arrays.OPTIONS if name in options}
    designed = design(plant, **options)
    headers = reference_headers(designed._pipeline.model)
    return Calibration(
        designed, lambda names: read_with_references(names, headers, y, u, time, reading)
    )


class _ByName(dict[str, Any]):
    """It also answers to a sympy symbol."""

    def __missing__(self, key: Any) -> Any:
        if isinstance(key, str):
            raise KeyError(key)
        return self[name_of(key)]


class Calibration:
    """What one log says about a plant's noise ranges. Print it to read all of that.

    Attributes
    ----------
    scale : float
        A factor on all noise ranges at which the log raises a conflict, within 1% of one at which
        it raises none. It is 0 if no factor raises one, and inf if all do.
    scales : {noise: float}
        The same for each noise alone, with the others as declared.
    state_residuals, output_residuals : {name: array with one entry for each step}
        The next state or the reading, less what its equation gives for the references.
    outliers : {output name: Outliers}
        What the declared ranges need on this log, as `Plant` takes it.
    """

    def __init__(self, designed: Design, read: LogReader) -> None:
        model = designed._pipeline.model
        noises = noise_names(model.systems)
        with ProgressBar() as progress:
            progress("Compiling the observer", 0.0)
            engine = Engine(observer_with_factors(designed._pipeline))
            metadata = engine.metadata
            inputs = metadata.inputs[: len(metadata.inputs) - len(noises)]
            log, references = read(replace(metadata, inputs=inputs))
            if not len(log.given):
                raise BoundwiseError("the log has no rows, so there is nothing to calibrate on.")
            origin = Origin(metadata, model.names)
            common, alone = thresholds(engine, origin, log, noises, progress)

            self._residuals: list[Residual] = []
            headers, system = reference_headers(model), model.systems[0]
            if model.kind == "modes":
                self._on_residuals = summary.for_modes()
            elif not references:
                wanted = [headers[state.name][0] for state in system.shown_states]
                self._on_residuals = summary.without_references(wanted)
            else:
                self._residuals, lacks = residuals_of(system, log, references, headers, progress)
                self._on_residuals = summary.residual_text(self._residuals, lacks)

        self.scale = common.scale
        self.scales: dict[str, float] = _ByName({n: found.scale for n, found in alone.items()})
        self.state_residuals: dict[str, Array] = self._values(is_output=False)
        self.output_residuals: dict[str, Array] = self._values(is_output=True)
        self.outliers = {r.name: r.allowance for r in self._residuals if r.allowance}
        self._on_scales = summary.scale_text(system.name, len(log.given), common, alone)

    def _values(self, is_output: bool) -> _ByName:
        return _ByName({r.name: r.values for r in self._residuals if r.is_output == is_output})

    def plot(self, *, ax: Any = None, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the residuals against the declared ranges, and return the matplotlib Figure.

        Parameters
        ----------
        ax : sequence of Axes
            Your own axes, one for each equation with residuals.
        path : path
            Also save the figure there, in the format of its suffix.
        """
        from .plotting.residuals import plot_residuals

        if not self._residuals:
            reason = " ".join(self._on_residuals.split())
            raise BoundwiseError(f"there are no residuals to plot. {reason}")
        return plot_residuals(self._residuals, ax, path)

    def __str__(self) -> str:
        return f"{self._on_scales}\n\n{self._on_residuals}"

    __repr__ = __str__
