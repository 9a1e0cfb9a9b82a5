"""The table of synthesis methods: the values that `synthesis=` takes, and what each one runs.

An entry imports its algorithm only when that is needed, so checking an option loads no solver.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .algorithm import Algorithm


@dataclass(frozen=True)
class Method:
    load: Callable[[], Algorithm]
    for_lone_observers: bool
    for_networks: bool
    # A classical observer has one window, by default of one step, and a gain on each reading.
    classical: bool


METHODS: dict[str, Method] = {}


def method_names(is_network: bool) -> tuple[str, ...]:
    return tuple(
        name
        for name, method in METHODS.items()
        if (method.for_networks if is_network else method.for_lone_observers)
    )


def _method(
    name: str, *, lone: bool = False, networks: bool = False, classical: bool = True
) -> Callable[[Callable[[], Algorithm]], None]:
    def enter(load: Callable[[], Algorithm]) -> None:
        METHODS[name] = Method(load, lone, networks, classical)

    return enter


@_method("width", lone=True, networks=True, classical=False)
def _width() -> Algorithm:
    from ..stability.comparison import WidthBounds
    from .algorithm import Algorithm
    from .linear_programs import width_problem
    from .windows import synthesize_narrowest

    return Algorithm(synthesize_narrowest, width_problem, lambda graph: WidthBounds(graph.lifted))


@_method("l1", lone=True, networks=True)
def _l1() -> Algorithm:
    from .central import central
    from .linear_programs import l1_problem, solve_l1
    from .performance import ComparisonSystem

    return central(l1_problem, solve_l1, "gamma", ComparisonSystem.l1_gain)


@_method("hinf", lone=True)
def _hinf() -> Algorithm:
    from .central import central
    from .lmis import LIMIT, hinf_problem, solve_hinf
    from .performance import ComparisonSystem

    return central(hinf_problem, solve_hinf, "gamma", ComparisonSystem.hinf_gain, LIMIT)


@_method("ultimate", lone=True)
def _ultimate() -> Algorithm:
    from .central import central
    from .lmis import LIMIT, best_ultimate_problem, solve_ultimate
    from .performance import ComparisonSystem

    measure = ComparisonSystem.ultimate_bound
    return central(best_ultimate_problem, solve_ultimate, "ultimate_bound", measure, LIMIT)


@_method("cpdn", networks=True)
def _cpdn() -> Algorithm:
    from .algorithm import Algorithm
    from .cpdn import cpdn_problem, cpdn_variable_count, synthesize_cpdn
    from .formulation import slope_bounds

    return Algorithm(
        synthesize_cpdn, cpdn_problem, lambda graph: slope_bounds(graph.lifted), cpdn_variable_count
    )


@_method("milp", networks=True)
def _milp() -> Algorithm:
    from .central import central
    from .linear_programs import MILP_LIMIT, milp_problem, solve_milp
    from .performance import ComparisonSystem

    return central(milp_problem, solve_milp, "gamma", ComparisonSystem.l1_gain, MILP_LIMIT)


@_method("cpdn_width", networks=True)
def _cpdn_width() -> Algorithm:
    from .algorithm import Algorithm
    from .cpdn_width import cpdn_width_problem, synthesize_cpdn_width
    from .formulation import slope_bounds

    return Algorithm(
        synthesize_cpdn_width, cpdn_width_problem, lambda graph: slope_bounds(graph.lifted)
    )
