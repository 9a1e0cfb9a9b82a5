"""HiGHS reports a refusal only in a status, and then goes on with what it had."""

import numpy as np
import pytest
from scipy import sparse

import boundwise as bw
from boundwise.observers.relations.linear_program import RelationProgram
from boundwise.observers.solvers.highs import SolverFailure, load_highs


def load(entry, **options):
    ends = np.array([[0.0], [1.0]])
    return load_highs(sparse.csc_array([[entry]]), np.ones(1), columns=ends, rows=ends, **options)


def test_a_refused_option_or_program_is_an_error():
    with pytest.raises(bw.BoundwiseError, match="refuses the option presolve='perhaps'"):
        load(1.0, presolve="perhaps")
    with pytest.raises(SolverFailure, match="refused the program"):
        load(1e30)
    assert load(1e-30).getNumCol() == 1  # Dropping a tiny entry is only a warning.


def test_refused_bounds_give_no_relation_and_are_not_remembered():
    program = RelationProgram(
        0, sparse.csr_array([[1.0, -1.0]]), np.ones(2), np.zeros(2, dtype=bool)
    )
    target, widths = np.array([1.0, 0.0]), np.array([5.0, 1.0])
    assert program.solve(target, widths, {}).columns.tolist() == [1]
    for _ in range(2):
        assert program.solve(target, np.array([-1e30, 1.0]), {}) is None
    assert program.solve(target, widths[::-1], {}).columns.tolist() == [0]
