"""The form in which the step predicts each state, and how wide that prediction can be."""

from collections.abc import Container
from dataclasses import replace

from ...modeling.arithmetic.primitives import INF
from ...modeling.expressions.graph import repeated_variables, size
from ...modeling.expressions.ranges import Box, width
from ...modeling.inclusion.branch_and_bound import coarsen
from ...modeling.inclusion.forms import Enclosures
from ...modeling.lifting.lifting import Lifted
from ...modeling.lifting.terms import LARGE_SUM, Quantity, Summand
from .plan import AgentRelations

# Operations. An equation larger than its share of this is predicted from its terms alone.
MOST_IN_MEAN_VALUE_FORM = 4000
NEGLIGIBLE = 0.03  # Of a certified width.


def mean_value_slopes(lifted: Lifted, relations: AgentRelations, i: int) -> Box | None:
    """The slopes for the mean-value form of that state's equation; None to add up its terms."""
    system = lifted.system
    node = system.dynamics[system.states[i]]
    share = max(LARGE_SUM, MOST_IN_MEAN_VALUE_FORM // (4 + len(system.states)))
    if size(node) > share or not (varied := set(repeated_variables(node))):
        return None
    slopes = lifted.analysis.proved.slopes(node, varied.difference(system.inputs))
    if not _mean_value_form_pays(lifted, relations, i, slopes):
        return None
    return {variable: coarsen(slope) for variable, slope in slopes.items()}


def _mean_value_form_pays(lifted: Lifted, relations: AgentRelations, i: int, slopes: Box) -> bool:
    """Not if relations carry the state, and only well-known other states repeat in its equation."""
    states = lifted.system.states
    carried = any(r.target.quantity == i and r.depth > 2 for r in relations.tracked)
    if not carried or not slopes.keys() <= {*states} - {states[i]}:
        return True
    widths = relations.widths
    slack = sum(width(slope) * widths[states.index(state)] for state, slope in slopes.items())
    return not slack < NEGLIGIBLE * widths[i] < INF


def as_summed(lifted: Lifted, certified: Container[int] = ()) -> Lifted:
    """The lifted plant with the width bounds that hold where an equation's terms are added up.

    A term that is not among the `certified` is enclosed in its natural form. That is exact only if
    no variable repeats in it, and otherwise is known only to lie in the natural form on the domain.
    """
    analysis, box = lifted.analysis, lifted.system.box
    on_domain = Enclosures(box).natural

    def natural(summand: Summand) -> Summand:
        if not (repeated := set(repeated_variables(summand.node)) - set(lifted.system.inputs)):
            return summand
        steep = dict.fromkeys(repeated, (-INF, INF))
        return replace(summand, range=on_domain(summand.node), slopes={**summand.slopes, **steep})

    def summed(i: int, quantity: Quantity) -> Quantity:
        if not quantity.summands or (lifted.system.flow and quantity.node in box):
            return quantity  # An ODE's remainders are always enclosed as a certificate needs them.
        summands = quantity.summands if i in certified else map(natural, quantity.summands)
        return replace(quantity, width_bounds=analysis.width_bounds(summands, box))

    quantities = tuple(summed(*numbered) for numbered in enumerate(lifted.quantities))
    return replace(lifted, quantities=quantities)
