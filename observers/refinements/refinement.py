"""What every part of the step has in common.

A refinement only ever intersects a box with a set that holds the truth. So none can spoil the
bounds of another, or the certificate of the relations.
"""

from ...codegen.ir.metadata import InstanceLayout
from ..step.instance import Instance
from ..step.scope import Scope


class Refinement:
    """It allocates its memory, writes its share of any stages, and describes what it keeps.

    The stages are those of `codegen/kernels/stages.py`. Override only what is needed.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, self.lifted, self.system = instance, instance.lifted, instance.lifted.system
        self.slots, self.history = instance.slots, instance.history

    def is_needed(self) -> bool:
        return True

    def allocate(self) -> None:
        """Take slots, and tell the history what to keep."""

    def prepare(self, scope: Scope) -> None:
        """Store what a restart begins with."""

    def begin(self, scope: Scope) -> None:
        """Store what holds at the first step alone."""

    def update(self, scope: Scope) -> None:
        """Narrow the scope's box with this step's readings."""

    def commit(self, scope: Scope) -> None:
        """Keep something of the final box, which neighbours may have narrowed."""

    def predict(self, scope: Scope) -> None:
        """Add to the scope's predictions."""

    def remember_terms(self, scope: Scope) -> None:
        """Follow a prediction that another agent may have made."""

    def describe(self, layout: InstanceLayout) -> None:
        """Add what lasts from one stage to a later one, so that it is saved and restored."""
