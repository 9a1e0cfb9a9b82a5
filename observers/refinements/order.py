"""The step, as a list of refinements. Every stage runs their shares in this order."""

from ...codegen.ir.metadata import InstanceLayout
from ...codegen.ir.program import Instruction
from ..step.instance import Instance
from ..step.scope import Scope
from .adaptive import AdaptiveSet
from .angles import Angles
from .boxes import FinalBoxes, StartingBoxes
from .cells import Cells
from .contraction import Contraction
from .flow import FlowRemainders
from .input_terms import InputTerms
from .learning import Learning
from .outliers import OutlierMarks
from .prediction import Prediction
from .readings import DirectReadings, Readings
from .relations import Directions, Relations
from .residuals import Residuals
from .timing import Timing
from .unknown_inputs import UnknownInputs

REFINEMENTS = (
    StartingBoxes,
    Timing,
    Residuals,
    DirectReadings,
    Learning,
    Readings,
    FlowRemainders,
    Relations,
    Contraction,
    Cells,
    AdaptiveSet,
    Directions,
    UnknownInputs,
    InputTerms,
    Angles,
    OutlierMarks,
    Prediction,
    FinalBoxes,
)


class Step:
    """The refinements that one instance needs, with their memory allocated."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        candidates = (kind(instance) for kind in REFINEMENTS)
        self._refinements = [refinement for refinement in candidates if refinement.is_needed()]
        for refinement in self._refinements:
            refinement.allocate()
        instance.history.allocate()

    def write(self, stage: str) -> list[Instruction]:
        scope = Scope(self.instance)
        for refinement in self._refinements:
            getattr(refinement, stage)(scope)
        return scope.block.finish()

    def describe(self) -> InstanceLayout:
        layout = InstanceLayout({}, self.instance.history.describe(), {}, [])
        for refinement in self._refinements:
            refinement.describe(layout)
        return layout
