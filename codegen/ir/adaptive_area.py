"""Lays out one part's area, and writes the tables that its kernels read.

The fields and the words that they are described in are those of `codegen/adaptive/layout.py`.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

from ...modeling.arithmetic import intervals as iv
from ...modeling.arithmetic.primitives import Interval
from ...modeling.expressions.graph import Node, Variable, ordered
from ...modeling.expressions.operations import OPERATIONS, SLOPES
from ...modeling.inclusion import affine
from ...modeling.inclusion.affine import AffineProgram
from ...modeling.inclusion.forms import Enclosures
from ...modeling.plants.outliers import SuspectSensor
from ..adaptive import layout, simplex
from ..adaptive.flow import FLOW_RECORD
from ..adaptive.layout import FIRST_SYMBOL
from ..adaptive.linear_flow import FLOW_MATRICES, MOST_SLICES
from ..adaptive.parts import advance_part
from ..adaptive.reduction import SPARE_GENERATORS
from ..kernels import memory
from .kernel_source import Kernels
from .metadata import FamilyLayout
from .program import Block, Tables
from .tape import Tape
from .text import GeneratedFunction

KEPT_CONSTRAINTS = 12
KEPT_GENERATORS = 32
FINE_SUBSTEPS, FINE_SUBSTEPS_IF_LONG = 8, 256
# `LONG_SUM_ERROR` counts on these. A merge commits three roundings on a row, and the frame two for
# each state on the way in and out: about 1,300 in all. A form's symbols are summed one by one.
MOST_GENERATORS = 400
MOST_SYMBOLS = 1900


@dataclass(frozen=True)
class Part:
    """Some states, with their equations and the outputs that hold them."""

    states: Sequence[Variable]
    domain: Sequence[Interval]
    dynamics: AffineProgram
    period: float  # Of an ODE, whose derivatives the dynamics then are; otherwise zero.
    outputs: AffineProgram
    output_periods: Sequence[Interval]  # Zero for a reading that does not wrap.
    pieces: int  # The most that it may be cut into.
    angles: Collection[Variable] = ()
    # By output, the sensor that it comes from, if that may have outliers.
    suspects: Mapping[int, SuspectSensor] = field(default_factory=dict)
    registers: Mapping[Variable, Variable] = field(default_factory=dict)  # Of an ODE.
    has_long_periods: bool = False

    @property
    def constraints(self) -> int:
        """How many are kept from step to step."""
        return max(KEPT_CONSTRAINTS, len(self.states))

    @property
    def generators(self) -> int:
        return max(KEPT_GENERATORS, 3 * len(self.states))

    @property
    def most_rows(self) -> int:
        """The states, the kept constraints, and room for those that one step adds.

        Each linearisation in an update adds at most one for each reading and each state, and the
        prediction one more for each state. Linear outputs are linearised only once.
        """
        states = len(self.states)
        each = states + len(self.outputs.roots)
        is_linear = not any(map(affine.has_error, self.outputs.steps))
        return states + self.constraints + (each + states if is_linear else 3 * each)

    @property
    def useful_pieces(self) -> int:
        """Cutting only lessens the errors of linearising."""
        steps = (*self.dynamics.steps, *self.outputs.steps)
        return self.pieces if any(map(affine.has_error, steps)) else 1


def interval_tape(tables: Tables) -> Tape:
    """For the enclosures of curves and surfaces. Its loop is the same for every plant."""
    guards = [kernel for name, kernel in vars(iv).items() if name.startswith("breaks_")]
    sums = iv.add, iv.subtract, iv.negate, iv.add_scaled, iv.subtract_scaled
    enclosures = [operation.enclosure for operation in (*OPERATIONS, *SLOPES)]
    return Tape(
        "run_interval_tape", tables, [memory.load, memory.store, *sums, *enclosures, *guards]
    )


def interval_loop() -> dict[str, GeneratedFunction]:
    tape = interval_tape(Tables())
    return {tape.name: tape.function()}


@cache
def adaptive_kernels() -> Kernels:
    """All the text that `advance_part` needs."""
    kernels = Kernels({}, interval_loop())
    kernels.include(advance_part.__name__, advance_part)
    return kernels


class Area:
    """The addresses in one part's area, counted from its start, and the part's table."""

    def __init__(self, part: Part, tables: Tables, interval_tape: Tape) -> None:
        self._part, self._tables, self._interval_tape = part, tables, interval_tape
        states, readings = len(part.states), len(part.outputs.roots)
        self.size = layout.AREA_BOX + 2 * states
        self._fields = {layout.PART_STATES: states, layout.PART_VALUES: self.size}
        self._addresses: dict[Node, int] = {state: self._take(2) for state in part.states}
        self.reads = {which: self._reserve(p) for which, p in self._programs.items()}
        self.readings = self._fields[layout.PART_READINGS] = self._take(2 * readings)
        self._fields[layout.PART_SCALES] = self._take(states + readings)
        self.marks = self._fields[layout.PART_MARKS] = self._take(2 * readings)
        sensors = dict.fromkeys(part.suspects.values())
        self.present = {sensor: self._take(2 + 2 * states) for sensor in sensors}
        self.families: list[FamilyLayout] = []
        self._family_tables: list[int] = []
        self._set_count = 1 + part.useful_pieces * (part.useful_pieces > 1)
        for sensor in self.present:
            # Copies start out as wide as the parent. So a second family renews its own in between.
            for first_window in dict.fromkeys([sensor.within, sensor.within // 2]):
                self._add_family(sensor, first_window)
        self._registers = self.size
        ends = {which: self._write_forms(which, p) for which, p in self._programs.items()}
        self._lay_out_work(ends)
        numbers = [
            part.period,
            *(end for side in (*part.domain, *part.output_periods) for end in side),
        ]
        self._fields[layout.PART_REALS] = tables.add_reals(numbers)

    @property
    def _programs(self) -> Mapping[int, AffineProgram]:
        return {layout.PART_DYNAMICS: self._part.dynamics, layout.PART_OUTPUTS: self._part.outputs}

    def add_table(self, start: int, status: int) -> int:
        """Given where the area and the status are in the instance's memory."""
        part, sensors = self._part, [None, *self.present]
        flags = [state in part.angles for state in part.states]
        numbers = [sensors.index(part.suspects.get(i)) for i in range(len(part.outputs.roots))]
        places = {state: i for i, state in enumerate(part.states)}
        sources = [places[part.registers[x]] if x in part.registers else -1 for x in part.states]
        lists = [*flags, *numbers, *sources]
        fine = FINE_SUBSTEPS_IF_LONG if part.has_long_periods else FINE_SUBSTEPS
        fields = self._fields | {
            layout.PART_FINE_SUBSTEPS: fine,
            layout.PART_AREA: start,
            layout.PART_STATUS: status,
            layout.PART_FAMILY_COUNT: len(self.families),
            layout.PART_FAMILIES: layout.PART_ANGLES + len(lists),
        }
        head = [fields[i] for i in range(layout.PART_ANGLES)]
        return self._tables.add_integers([*head, *lists, *self._family_tables])

    def field(self, which: int) -> int:
        return self._fields[which]

    def _take(self, doubles: int) -> int:
        self.size += doubles
        return self.size - doubles

    def _add_family(self, sensor: SuspectSensor, first_window: int) -> None:
        outputs, copies = len(self._part.outputs.roots), sensor.at_most + 1
        header = self._take(layout.FAMILY_TURNS + outputs)
        fields = {
            layout.FAMILY_HEADER: header,
            layout.FAMILY_PRESENT: self.present[sensor],
            layout.FAMILY_SENSOR: 1 + [*self.present].index(sensor),
            layout.FAMILY_FIRST_SET: self._set_count,
            layout.FAMILY_COPIES: copies,
            layout.FAMILY_WINDOW: sensor.within,
            layout.FAMILY_FIRST_WINDOW: first_window,
        }
        self._family_tables += [fields[i] for i in range(layout.FAMILY_TABLE_SIZE)]
        self.families.append(
            FamilyLayout([*sensor.outputs], header, outputs, self._set_count, copies, sensor.within)
        )
        self._set_count += copies

    def _reserve(self, program: AffineProgram) -> dict[Node, int]:
        """Where the step has to put the interval of all that the forms read, but for the states."""
        nodes: list[Node] = []
        for step in program.steps:
            if isinstance(step, affine.Leaf):
                nodes.append(step.node)
            elif isinstance(step, affine.Sum):
                nodes.append(step.known)
            elif isinstance(step, affine.Smooth):
                nodes += ordered(step.function.variables.difference(step.variables))
        for node in nodes:
            if node not in self._addresses:
                self._addresses[node] = self._take(2)
        return {node: self._addresses[node] for node in nodes if node not in self._part.states}

    def _write_forms(self, which: int, program: AffineProgram) -> int:
        """Add a form tape. Returns where its symbols end."""
        variables = [
            step.node
            for step in program.steps
            if isinstance(step, affine.Leaf) and program.is_uncertain(step.node)
        ]
        in_order = dict.fromkeys([*self._part.states, *variables])
        symbols = {node: FIRST_SYMBOL + i for i, node in enumerate(in_order)}
        first_error = end = FIRST_SYMBOL + len(symbols)
        words: list[int] = []
        for step in program.steps:
            kind, operands = self._instruction(step)
            symbol = symbols.get(step.node, 0) if isinstance(step, affine.Leaf) else 0
            if affine.has_error(step):
                symbol, end = end, end + 1
            words += [kind, symbol, *operands]
        assert end <= MOST_SYMBOLS
        header = [len(program.steps), end, first_error, len(program.roots)]
        self._fields[which] = self._tables.add_integers([*header, *program.roots, *words])
        return end

    def _instruction(self, step: affine.Step) -> tuple[int, list[int]]:
        match step:
            case affine.Leaf(node):
                return layout.LEAF, [self._addresses[node]]
            case affine.Sum(known, terms):
                first = self._tables.add_reals(factor for factor, _ in terms)
                pairs = [word for i, (_, term) in enumerate(terms) for word in (term, first + i)]
                return layout.SUM, [self._addresses[known], len(terms), *pairs]
            case affine.Product(left, right):
                return layout.PRODUCT, [left, right]
            case affine.Smooth(arguments):
                kind = layout.CURVE if len(arguments) == 1 else layout.SURFACE
                return kind, [*arguments, self._write_intervals(step)]
            case affine.Lookup(arguments, table):
                kind = layout.TABLE if len(arguments) == 1 else layout.GRID
                return kind, [*arguments, self._tables.address_of(table)]
            case affine.Branch(truth, first, second):
                return layout.BRANCH, [truth, first, second]
            case affine.Either(first, second):
                return layout.EITHER, [first, second]

    def _write_intervals(self, step: affine.Smooth) -> int:
        block = Block()
        places = {v: layout.CURVE_ARGUMENTS + 2 * i for i, v in enumerate(step.variables)}
        held = ordered(step.function.variables)
        box = {v: block.load(places[v] if v in places else self._addresses[v]) for v in held}
        natural = Enclosures(box, block.compute).natural
        for i, node in enumerate((step.function, *step.derivatives)):
            block.store(layout.CURVE_VALUE + 2 * i, natural(node))
        start, registers_end = self._interval_tape.add(block.finish(), self._registers)
        self.size = max(self.size, registers_end)
        return start

    def _lay_out_work(self, ends: Mapping[int, int]) -> None:
        part, states, end = self._part, len(self._part.states), ends[layout.PART_DYNAMICS]
        forms = max(len(self._programs[which].steps) * (ends[which] + 2) for which in ends)
        # After a merge is put off, a prediction adds its noises, and up to two for each state.
        added = end - FIRST_SYMBOL + 2 * states
        stride = FIRST_SYMBOL + min(part.generators + SPARE_GENERATORS + added, MOST_GENERATORS)
        rows = part.most_rows
        search = simplex.VECTORS + simplex.VALUES * (stride + simplex.MOST_ACTIVE) + rows
        work = max(states * stride, 3 * stride + rows + states * states, search)
        if part.period:
            matrices = FLOW_MATRICES + 2 * MOST_SLICES
            work = max(work, states * (FLOW_RECORD + matrices * end))
        pieces = part.useful_pieces
        set_size = layout.SET_BOX + layout.SET_PER_STATE * states + (rows + 1) * stride
        self._fields |= {
            layout.PART_FORMS: self._take(forms),
            layout.PART_OUTCOME: self._take(states * (2 + end)),
            layout.PART_WORK: self._take(work),
            layout.PART_SETS: self._take(set_size * self._set_count),
            layout.PART_SET_SIZE: set_size,
            layout.PART_STRIDE: stride,
            layout.PART_MOST_ROWS: rows,
            layout.PART_MOST_PIECES: pieces,
            layout.PART_CONSTRAINTS: part.constraints,
            layout.PART_GENERATORS: part.generators,
        }
