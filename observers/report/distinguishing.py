"""Proves, for some pairs of modes, by which step the observer rules out the false one.

Both tests follow a part of the generated step, and only a part that is monotone in its boxes: the
natural prediction, and one forward-backward pass through the outputs in their order. The step's own
boxes lie within those found here, so where these become empty, so do they.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from ...modeling.arithmetic import intervals as iv
from ...modeling.arithmetic.exact import as_factor
from ...modeling.arithmetic.primitives import INF
from ...modeling.arrays import Array
from ...modeling.expressions.graph import Kernel, Node, Variable, combine, size, terms_of
from ...modeling.expressions.ranges import WHOLE_LINE, Box, is_finite
from ...modeling.expressions.unknown_functions import UnknownFunction
from ...modeling.inclusion.contraction import contract
from ...modeling.inclusion.forms import Enclosures, Value
from ...modeling.plants.model import Model
from ...modeling.plants.system import System
from ...modeling.plants.validation import separate, unbounded_inputs
from ..refinements.contraction import MOST_CONTRACTED
from ..refinements.learning import argument_ranges, grid_sizes
from .sampled_grids import SampledGrid

MOST_WORK = 16_000  # Interval operations in the elimination test, each on all pairs at once.
FEWEST_STEPS, MOST_STEPS = 4, 100  # Modes are left out until the work allows the former.
MOST_DRIFT_WORK = 20_000
PARTS = 16  # Of the true mode's initial box.
SLACK = 2.0**-32  # The step rounds otherwise, since it sums in another order.
DRIFT_MARGIN = 1e-6
MOST_SHOWN = 6


def distinguishable(model: Model) -> list[str]:
    """Sentences for the report: the ordered pairs of modes that are proved distinguishable."""
    names, count = [repr(str(name)) for name in model.names], len(model.systems)
    if count < 2:
        return []
    modes, horizon = _within_budget(model.systems)
    emptied, drifted = elimination_steps(model.systems), drift_steps(model.systems)
    steps = np.minimum(emptied, drifted)
    proved, sentences = np.isfinite(steps), []
    for true in np.flatnonzero(proved.any(axis=1))[:MOST_SHOWN]:
        false = np.flatnonzero(proved[true])
        parts = [
            f"{names[mode]} by step {steps[true, mode]:.0f} "
            f"({'drift' if drifted[true, mode] < emptied[true, mode] else 'elimination'} test)"
            for mode in false[:MOST_SHOWN]
        ]
        if len(rest := steps[true, false[MOST_SHOWN:]]):
            parts.append(f"{len(rest)} more by step {rest.max():.0f}")
        sentences.append(
            f"If mode {names[true]} is true, the observer rules out {', '.join(parts)}."
        )
    pairs, decided = count * (count - 1), int(proved.sum())
    if decided:
        rounding = ", and rounding stays far below the drift" * bool((drifted < emptied).any())
        sentences.append(
            f"In all, {decided} of the {pairs} ordered pairs of modes are proved distinguishable, "
            f"by step {steps[proved].max():.0f}, for every start, input and noise. This holds while "
            f"no sample is missing{rounding}."
        )
    if decided < pairs:
        which = "The other pairs are" if decided else f"All {pairs} ordered pairs of modes are"
        sentences.append(
            f"{which} undecided by the elimination and drift tests. The data may still tell them "
            "apart, but a false mode that can give the same outputs never falls. "
            + _what_is_missing(len(modes), count, horizon)
        )
    return sentences


def _what_is_missing(tested: int, count: int, horizon: int) -> str:
    reach = f"looked {horizon} steps ahead, from {PARTS} parts of the initial box"
    if tested < count:
        reach = f"had room for only {tested * (tested > 1)} of the modes"
    return (
        "A proof needs the true mode's outputs, predicted without any reading, to leave the false "
        f"mode's bounds. The elimination test {reach}. design.mode_eliminations() looks further, "
        "takes a narrower start, and says for how much of it each pair is proved."
    )


def _padded(side: Value) -> Value:
    low, high = side
    return iv.down(low - SLACK * abs(low) - iv.TINY), iv.up(high + SLACK * abs(high) + iv.TINY)


def _loosely(kernel: Kernel, *args: Any) -> Value:
    return _padded(kernel(*args))


class _Mode:
    """What the step of one mode is sure to do."""

    def __init__(self, system: System) -> None:
        self.system, attacks = system, unbounded_inputs(system)
        self.box = {variable: _padded(side) for variable, side in system.box.items()}
        if system.flow:  # The a priori enclosure of the remainders is not monotone.
            self.box |= dict.fromkeys(system.flow.weights, WHOLE_LINE)
        # With an unbounded input, the step may predict from either form.
        self.forms: dict[Any, list[Node]] = {
            variable: list({node: None, separate(node, attacks): None})
            for variable, node in system.dynamics.items()
        }
        plain = [y for y in system.trusted(system.outputs) if y not in system.periods]
        self.outputs = {y: system.outputs[y] for y in plain}
        nodes = [*system.outputs.values()]
        swept = size(*nodes, *(separate(node, attacks) for node in nodes))
        # Each sum of outputs that cancels the unbounded inputs holds all their terms at most.
        sweeps = swept * (1 + len(nodes) * bool(attacks)) <= MOST_CONTRACTED
        self.contracted = {
            y for y, node in self.outputs.items() if sweeps and node.variables.isdisjoint(attacks)
        }
        self.free = {*system.states, *system.unknown_inputs, *system.calls}
        self.work = 2 * size(*system.dynamics.values()) + 5 * swept + 4 * len(system.states)

    @cached_property
    def _grids(self) -> dict[UnknownFunction, SampledGrid]:
        grids = {}
        for function in self.system.functions:
            sides = argument_ranges(self.system, function)
            if len(function.samples) and (cells := grid_sizes(function, sides)):
                grids[function] = SampledGrid(function, sides, cells[: len(sides)])
        return grids

    def with_calls(self, sides: Mapping[Variable, Value]) -> dict[Variable, Value]:
        """The box at those sides, with each call of an unknown function as its samples allow."""
        box = {**self.box, **sides}
        for call in self.system.calls:
            if grid := self._grids.get(call.function):
                arguments = [*map(Enclosures(box, _loosely).natural, call.arguments)]
                box[call] = iv.intersect(_padded(grid.enclose(arguments)), self.box[call])
        return box

    def enclosures(self, box: Mapping[Variable, Value]) -> Enclosures:
        flow, natural = self.system.flow, Enclosures(box, _loosely).natural
        remainders = (
            {variable: natural(node) for variable, node in flow.noise_remainders.items()}
            if flow
            else {}
        )
        return Enclosures({**box, **remainders}, _loosely)

    def predict(self, box: Mapping[Variable, Value]) -> dict[Variable, Value]:
        natural = self.enclosures(box).natural
        return {
            variable: iv.intersect(
                iv.hull(natural(forms[0]), natural(forms[-1])), self.box[variable]
            )
            for variable, forms in self.forms.items()
        }

    def before_update(self, sides: Mapping[Variable, Value]) -> dict[Variable, Value]:
        """The step may move an arc of over half a turn by whole turns, and so out of any interval."""
        box = dict(sides)
        for angle in self.system.angles:
            low, high = box[angle]
            box[angle] = iv.choose(high - low <= np.pi, (low, high), WHOLE_LINE)
        return self.with_calls(box)

    def narrow(self, box: dict[Variable, Value], readings: Mapping[str, Value]) -> Any:
        """Contract the box in place, and say where the readings are impossible."""
        empty, predicted = False, dict(box)
        for name, node in self.outputs.items():
            # The step tests any other output before it contracts, and not again.
            forward = Enclosures(box if name in self.contracted else predicted, _loosely)
            value = iv.intersect(readings[name], forward.natural(node))
            empty = empty | (value[0] > value[1])
            if name in self.contracted:
                box |= contract(forward, node, value, self.free)
        for variable in self.free:
            empty = empty | (box[variable][0] > box[variable][1])
        return empty


def _affordable(systems: Sequence[System], most_work: int) -> list[_Mode]:
    """The first modes, as many as one step of each costs no more than that."""
    modes: list[_Mode] = []
    for system in systems:
        if size(*system.roots) > most_work:
            break
        mode = _Mode(system)
        most_work -= mode.work
        if most_work < 0:
            break
        modes.append(mode)
    return modes


def _within_budget(systems: Sequence[System]) -> tuple[list[_Mode], int]:
    """The modes that a report tests, and for how many steps."""
    modes = _affordable(systems, MOST_WORK // FEWEST_STEPS)
    return modes, min(MOST_STEPS, MOST_WORK // max(1, sum(mode.work for mode in modes)))


def elimination_steps(systems: Sequence[System]) -> Array:
    """By true and false mode, the step at which no output of the first can keep the second alive."""
    steps = np.full((len(systems), len(systems)), INF)
    modes, horizon = _within_budget(systems)
    if len(modes) > 1:
        steps[: len(modes), : len(modes)] = _falls(modes, horizon, PARTS, {}).max(axis=2)
    return steps


class Elimination(NamedTuple):
    """What is proved of one false mode, while another is the true one."""

    step: int | None  # By which it falls from every start, or None if that is not proved.
    share: float  # Of the parts of the start, those from which it is proved to fall.


def eliminations(
    model: Model, start: Box, horizon: int, parts: int
) -> dict[tuple[Any, Any], Elimination]:
    """By true and false mode, with the true state starting in that part of the initial box."""
    falls = _falls([*map(_Mode, model.systems)], horizon, parts, start)
    falls = np.minimum(falls, drift_steps(model.systems)[..., None])
    return {
        (model.names[true], model.names[false]): Elimination(
            int(last) if (last := falls[true, false].max()) < INF else None,
            float(np.isfinite(falls[true, false]).mean()),
        )
        for true, false in permutations(range(len(falls)), 2)
    }


def _falls(modes: Sequence[_Mode], horizon: int, parts: int, start: Box) -> Array:
    """By true mode, false mode and part of the start, the step at which the false box is empty."""
    falls = np.full((len(modes), len(modes), parts), INF)
    truths = [_possible_readings(mode, _start(mode, start), parts) for mode in modes]
    unknown = _spread(WHOLE_LINE, parts)
    with np.errstate(all="ignore"):
        boxes = [mode.before_update(_start(mode, {})) for mode in modes]
        for step in range(horizon):
            given = [next(truth) for truth in truths]
            readings = {
                name: np.stack([own.get(name, unknown) for own in given], axis=1)
                for name in modes[0].system.outputs
            }
            for i, mode in enumerate(modes):
                is_empty = mode.narrow(boxes[i], readings)
                falls[:, i] = np.minimum(falls[:, i], np.where(is_empty, step, INF))
                boxes[i] = mode.before_update(mode.predict(boxes[i]))
            if np.isfinite(falls).all(axis=2).sum() >= len(modes) * (len(modes) - 1):
                break
    falls[np.diag_indices(len(modes))] = INF
    return falls


def _start(mode: _Mode, narrower: Box) -> dict[Variable, Value]:
    sides = mode.system.initial_box | dict(narrower)
    return {state: _padded(side) for state, side in sides.items()}


def _spread(side: Value, parts: int) -> Array:
    return np.array([np.broadcast_to(end, parts) for end in side])


def _possible_readings(
    mode: _Mode, start: Mapping[Variable, Value], parts: int
) -> Iterator[dict[str, Array]]:
    """Step by step, what the mode's outputs can be from each part of the start."""
    state = {variable: _spread(side, parts) for variable, side in start.items()}
    cut = [
        variable
        for variable, (low, high) in start.items()
        if is_finite((low, high)) and high - low > 4 * (SLACK * abs(high) + iv.TINY)
    ]
    for bit in range(parts.bit_length() - 1 if cut else 0):
        low, high = side = state[cut[bit % len(cut)]]
        middle, upper = iv.middle((low, high)), np.arange(parts) >> bit & 1 == 1
        side[:] = np.where(upper, middle, low), np.where(upper, high, middle)
    sides: dict[Variable, Value] = {v: (side[0], side[1]) for v, side in state.items()}
    while True:
        box = mode.with_calls(sides)
        natural = Enclosures(box, _loosely).natural
        yield {name: _spread(_padded(natural(node)), parts) for name, node in mode.outputs.items()}
        # A part that has to leave the domain breaks a premise, and nothing is claimed from that.
        for variable, side in mode.predict(box).items():
            sides[variable] = iv.choose(side[0] <= side[1], side, WHOLE_LINE)


class _Integrator(NamedTuple):
    """A state that an output reads, and that each step only adds to."""

    mode: int
    least: float  # Of the increment, less its terms in known inputs.
    most: float
    blur: float  # The width of the state, given one reading.
    observed: bool  # Whether the step narrows the state by that reading.


def drift_steps(systems: Sequence[System]) -> Array:
    """By true and false mode, the step by which a measured state has outrun the second's bounds."""
    steps = np.full((len(systems), len(systems)), INF)
    groups: dict[Any, list[_Integrator]] = defaultdict(list)
    with np.errstate(all="ignore"):
        for i, mode in enumerate(_affordable(systems, MOST_DRIFT_WORK)):
            for key, integrator in _integrators(i, mode):
                groups[key].append(integrator)
        for group in groups.values():
            index, least, most, blur, observed = map(np.array, zip(*group, strict=True))
            gap = np.maximum(least[:, None] - most, least - most[:, None]) * (1 - DRIFT_MARGIN)
            needed = np.floor((blur[:, None] + blur) / gap) + 1
            pairs = np.ix_(index, index)
            proved = (gap > 0) & observed & (needed < 2.0**53)
            steps[pairs] = np.minimum(steps[pairs], np.where(proved, needed, INF))
    return steps


def _integrators(index: int, mode: _Mode) -> Iterator[tuple[Any, _Integrator]]:
    """Each with a key that two modes must share: how it is read, and how known inputs drive it."""
    system, natural = mode.system, mode.enclosures(mode.box).natural
    inputs = frozenset(system.given_inputs)
    for name, output in mode.outputs.items():
        for state, gain in terms_of(output).items():
            forms = mode.forms.get(state, [])
            if len(forms) != 1 or terms_of(forms[0]).get(state) != 1 or as_factor(gain) is None:
                continue
            driven = combine((c, t) for t, c in terms_of(forms[0]).items() if t in inputs)
            least, most = natural(forms[0] - state - driven)
            low, high = natural(combine([(1 / gain, output)]) - state)
            integrator = _Integrator(index, least, most, high - low, name in mode.contracted)
            yield (name, state, gain, driven), integrator
