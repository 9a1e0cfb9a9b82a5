"""One part's adaptive set with no observer around it, so that a test can choose any box."""

from functools import cache

import numpy as np

from boundwise.codegen.adaptive import layout
from boundwise.codegen.ir.adaptive_area import Area, Part, interval_tape
from boundwise.codegen.ir.program import Tables
from boundwise.codegen.machine.loading import import_observer
from boundwise.codegen.modules import import_source
from boundwise.codegen.python.printer import print_library
from boundwise.modeling.expressions.from_sympy import Reader, declare
from boundwise.modeling.inclusion.affine import AffineProgram
from boundwise.modeling.inclusion.forms import Enclosures
from support.harness import shared_machine_code
from support.planting import NotPlanted, TextEdit

EVERYTHING = (-np.inf, np.inf)


@cache
def kernels(old=None, new=None):
    """The printed kernels, for Python to run; with a fault, if a text and its replacement are given."""
    if old is None:
        return import_observer(print_library())
    edit = TextEdit(old, new)
    text = edit(print_library())
    if edit.count != 1:
        raise NotPlanted(f"{old!r} is in {edit.count} places of the kernels")
    return import_source(text)


class LonePart:
    """Its sets advance as the machine code that all observers share, unless there is a `fault`."""

    def __init__(self, dynamics, outputs=(), noise=None, period=0.0, pieces=1, fault=()):
        noise, self.kernels = noise or {}, kernels(*fault)
        self._advance_part = (
            self.kernels.advance_part if fault else shared_machine_code(self.kernels)
        )
        variables = {symbol: declare(symbol, "a symbol") for symbol in (*dynamics, *noise)}
        programs = [
            AffineProgram([Reader(variables, "").read(root, "the test") for root in roots], ())
            for roots in (dynamics.values(), outputs)
        ]
        part = Part(
            [variables[state] for state in dynamics],
            domain=[EVERYTHING] * len(dynamics),
            dynamics=programs[0],
            period=period,
            outputs=programs[1],
            output_periods=[(0.0, 0.0)] * len(outputs),
            pieces=pieces,
        )
        tables = Tables()
        self._area = Area(part, tables, interval_tape(tables))
        self._table = self._area.add_table(0, status=self._area.size)
        self.reals, self.integers = np.array(tables.reals), np.array(tables.integers, np.int32)
        self.area, self.part = np.zeros(self._area.size + 1), self.integers[self._table :]
        self.states, self.tape = len(dynamics), self.integers[self.part[layout.PART_DYNAMICS] :]
        ranges = Enclosures({variables[symbol]: side for symbol, side in noise.items()})
        for reads in self._area.reads.values():
            for node, at in reads.items():
                self.area[at : at + 2] = ranges.natural(node)

    def start(self, box):
        self.area[-1], self.box[:] = layout.FRESH, box

    def predict(self):
        self._advance(1)

    def update(self, readings):
        self._intervals(self._area.readings, len(readings))[:] = readings
        self._advance(0)

    @property
    def is_empty(self):
        return self.area[-1] == layout.EMPTY

    @property
    def box(self):
        return self._intervals(layout.AREA_BOX, self.states)

    @property
    def pieces(self):
        """The box of each."""
        first, size = self.part[[layout.PART_SETS, layout.PART_SET_SIZE]]
        numbers = range(1, 1 + int(self.area[layout.AREA_PIECES]))
        return [self._intervals(first + n * size + layout.SET_BOX, self.states) for n in numbers]

    @property
    def linearized_on(self):
        return self._intervals(self.part[layout.PART_VALUES], self.states)

    @property
    def outcome(self):
        """The next state, as a box and as a form for each state."""
        at, end = self.part[layout.PART_OUTCOME], self.tape[layout.TAPE_END]
        forms = self.area[at + 2 * self.states :][: self.states * end].reshape(-1, end)
        return self._intervals(at, self.states), forms

    def _intervals(self, at, count):
        return self.area[at:][: 2 * count].reshape(-1, 2)

    def _advance(self, predicts):
        with np.errstate(all="ignore"):
            self._advance_part(self.area, self.reals, self.integers, self._table, predicts)
