"""What the guarantee assumes, and only the user can vouch for."""

from collections.abc import Iterator, Mapping

from ...modeling.errors import listing
from ...modeling.expressions.assumptions import assumptions_of
from ...modeling.expressions.graph import Application, Variable, describe, walk
from ...modeling.expressions.operations import REAL_POWER
from ...modeling.expressions.ranges import Range
from ...modeling.inclusion.forms import Enclosures
from ...modeling.plants.model import Model
from ...modeling.plants.system import System, known_jumps

MOST_SHOWN = 8


def premises(model: Model) -> list[str]:
    sentences = dict.fromkeys(
        sentence for system in model.systems for sentence in _of_system(system)
    )
    if model.kind == "modes":
        sentences[
            "The true mode is on the list and never changes. A surviving mode may be false."
        ] = None
    if model.is_network:
        sentences["The agents' clocks agree, and their messages are honest."] = None
    return list(sentences)


def _of_system(system: System) -> Iterator[str]:
    if system.flow:
        unknown = ", and unknown inputs without a policy," * bool(system.unknown_inputs)
        yield (
            "The ODE is the plant, and the guarantee covers the ODE itself. Noise may vary between "
            f"samples; inputs{unknown} are held over each period."
        )
    elif system.discretization:
        yield (
            f"The {system.discretization} formula is the plant. The guarantee does not cover the "
            "ODE that it approximates."
        )
    else:
        yield "The equations describe the plant."
    domain = {variable: ends for variable, ends in system.domain.items() if ends != (0, 0)}
    for text, ranges in (
        ("The noise stays in its range", system.noise),
        ("Each parameter lies in its range", system.parameters),
        ("The state starts in the initial box", system.initial),
        ("The domain is never left", domain),
    ):
        if ranges:
            yield f"{text}: {_ranges(ranges)}."
    if system.step_length is not None:
        yield "Each sample was taken at its stamp, to within the rounding of that number."
    before = {delayed.signal: delayed.initial for delayed in system.delayed_inputs.values()}
    if before:
        yield f"Before the log, each delayed input was in its range: {_ranges(before)}."
    if system.discretization and (system.registers or system.delayed_inputs):
        yield "A delayed signal is an earlier sample, and is held over each period."
    for sensor in system.outliers:
        yield (
            f"At most {sensor.at_most} of any {sensor.within} consecutive readings of "
            f"{listing(sensor.outputs)} are wrong, by any amount. No certified width counts on "
            "those readings."
        )
    if system.angles:
        yield (
            f"Whole turns of {listing(angle.name for angle in system.angles)} do not matter: the "
            "bounds hold the truth plus some number of them. For certified widths only: the bounds "
            "of an angle span less than half a turn."
        )
    signals = (*system.states, *system.inputs, *system.unknown_inputs)
    assumed = [
        f"{variable.name} is {words}"
        for variable in (*signals, *system.noise, *system.parameters)
        if (words := assumptions_of(variable).unproved(system.box[variable]))
    ]
    if assumed:
        yield f"The symbols' assumptions, which sympy may have used, always hold: {_first(assumed)}."
    for function in system.functions:
        constants = ", ".join(f"{value:g}" for value in function.lipschitz)
        norm = " in the Euclidean norm" * (function.norm == 2)
        samples = (
            f", and its {len(function.samples)} samples are right" if len(function.samples) else ""
        )
        yield (
            f"{function.name} is a fixed function with the Lipschitz constants ({constants}){norm} and "
            f"values in [{function.prior[0]:g}, {function.prior[1]:g}]{samples}. Constants "
            "fitted to data are only lower estimates. Certified widths give no credit for "
            "learning."
        )
    applied = [node for node in walk(system.roots) if isinstance(node, Application)]
    natural = Enclosures(system.box).natural
    bases = [n.args[0] for n in applied if n.operation is REAL_POWER and natural(n.args[0])[0] < 0]
    if bases:
        yield f"The base of a real power is never negative: {listing(map(describe, bases), 4)}."
    if jumps := known_jumps(system):
        yield "For certified widths only: no input lies within a rounding of a jump in it."
    if timed := [jump for jump in jumps if system.time in jump.variables]:
        yield (
            "For certified widths only: no step falls within a rounding of a jump in time, in "
            f"{listing(map(describe, timed), 4)}. Otherwise the bounds take both sides of the jump, "
            "and widen by it. Moving the jump to between two steps avoids that."
        )
    if system.periods:
        yield (
            f"For certified widths only: each prediction of {listing(system.periods)} is narrow "
            "enough to fit one turn of its reading."
        )


def _ranges(ranges: Mapping[Variable, Range]) -> str:
    return _first([f"{v.name} in [{float(a):g}, {float(b):g}]" for v, (a, b) in ranges.items()])


def _first(shown: list[str]) -> str:
    more = f" and {len(shown) - MOST_SHOWN} more" if len(shown) > MOST_SHOWN else ""
    return ", ".join(shown[:MOST_SHOWN]) + more
