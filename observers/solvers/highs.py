"""Hands a program to HiGHS, with the tolerances that every design uses."""

from typing import Any

from scipy import sparse

from ...modeling.arrays import Array, Mask
from ...modeling.errors import BoundwiseError

OPTIONS = {
    "output_flag": False,
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}


class SolverFailure(Exception):
    """The solver gave neither a solution nor a verdict."""


def check_status(status: Any, what: str) -> None:
    """HiGHS raises nothing: it returns an error and keeps what it had. A warning is no refusal."""
    import highspy

    if status == highspy.HighsStatus.kError:
        raise SolverFailure(f"HiGHS refused {what}")


def load_highs(
    matrix: sparse.csc_array,
    cost: Array,
    *,
    columns: Any,
    rows: Any,
    integer: Mask | None = None,
    **options: Any,
) -> Any:
    """A solver that is ready to minimise. `columns` and `rows` are lower and upper bounds."""
    import highspy

    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = cost
    model.col_lower_, model.col_upper_ = columns
    model.row_lower_, model.row_upper_ = rows
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    if integer is not None and integer.any():
        model.integrality_ = [highspy.HighsVarType(int(flag)) for flag in integer]
    highs = highspy.Highs()
    for option, value in (OPTIONS | options).items():
        if highs.setOptionValue(option, value) == highspy.HighsStatus.kError:
            raise BoundwiseError(
                f"HiGHS {highs.version()} refuses the option {option}={value!r}, which a design "
                "needs. Install another version of highspy."
            )
    check_status(highs.passModel(model), "the program, which may hold too large a number")
    return highs
