"""The master problem's linear algebra: dense for a few decisions, and sparse for many.

Two cuts of one scenario differ in only a few of many decisions, and a constraint holds only a few.
With few decisions, SciPy's sparse arrays would cost far more than they save.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from jackgap.arrays import Floats

#: A NumPy array, or a SciPy array in compressed rows.
Matrix: TypeAlias = Any
#: Past this many decisions, the matrices are sparse.
MANY_DECISIONS = 150
#: A multiplication in a sparse product takes about as long as this many in a dense one.
SPARSE_COST = 100
#: A system with a larger share of non-zeros is factorised as a dense one.
DENSE_SHARE = 0.05


def is_wide(decisions: int) -> bool:
    """Whether so many decisions count as many."""
    return decisions > MANY_DECISIONS


def for_width(matrix: Matrix) -> Matrix:
    """Return a matrix in the form that suits its number of columns."""
    if is_wide(matrix.shape[1]):
        return sparse.csr_array(matrix)
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def stacked(matrices: Sequence[Matrix]) -> Matrix:
    return sparse.vstack(matrices, "csr") if sparse.issparse(matrices[0]) else np.vstack(matrices)


def times_columns(matrix: Matrix, factors: Floats) -> Matrix:
    """Multiply each column by its factor."""
    if not sparse.issparse(matrix):
        return matrix * factors
    data = matrix.data * factors[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def times_rows(matrix: Matrix, factors: Floats) -> Matrix:
    """Multiply each row by its factor."""
    if not sparse.issparse(matrix):
        return matrix * factors[:, None]
    data = matrix.data * factors.repeat(np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def row_norms(matrix: Matrix) -> tuple[Floats, Floats]:
    """Return each row's 1-norm, and its 2-norm."""
    if not sparse.issparse(matrix):
        return np.abs(matrix).sum(axis=1), np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
    rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
    sums = (np.bincount(rows, v, matrix.shape[0]) for v in (np.abs(matrix.data), matrix.data**2))
    return next(sums).astype(float), np.sqrt(next(sums))


def gram(rows: Matrix) -> Matrix:
    """Return the transpose of a sparse matrix times itself, as a sparse or a dense array."""
    used = np.flatnonzero(np.bincount(rows.indices, minlength=rows.shape[1]))
    sparse_work = SPARSE_COST * float((np.diff(rows.indptr).astype(float) ** 2).sum())
    if sparse_work <= rows.shape[0] * len(used) ** 2:
        return rows.T.tocsr() @ rows
    block, product = rows[:, used].toarray(), np.zeros((rows.shape[1],) * 2)
    product[np.ix_(used, used)] = block.T @ block
    return product


def saddle_point_solver(
    hessian: Matrix, equations: Matrix, ridge: float
) -> Callable[[Floats], Floats]:
    """Factorise [[hessian, equations'], [equations, 0]], which ``ridge`` keeps regular.

    Raises `numpy.linalg.LinAlgError`, now or in a solve, if it is singular all the same.
    """
    diagonal = hessian.diagonal() * (1 + ridge)
    corner = -ridge * (equations**2 @ (1 / diagonal))

    def dense_system() -> Floats:
        block, rows = (m.toarray() if sparse.issparse(m) else m for m in (hessian, equations))
        np.fill_diagonal(block, diagonal)
        return np.block([[block, rows.T], [rows, np.diag(corner)]])

    if not sparse.issparse(equations):
        return partial(np.linalg.solve, dense_system())
    from scipy.linalg import lu_factor, lu_solve
    from scipy.sparse.linalg import splu

    is_sparse = sparse.issparse(hessian) and hessian.nnz < DENSE_SHARE * len(diagonal) ** 2
    with _thread_pools().limit(limits=1):
        if is_sparse:
            regular = hessian + sparse.diags_array(ridge * diagonal)
            blocks = [[regular, equations.T], [equations, sparse.diags_array(corner)]]
            try:
                return splu(sparse.block_array(blocks, format="csc"), "MMD_AT_PLUS_A", 0.01).solve
            except RuntimeError as error:
                raise np.linalg.LinAlgError from error
        with warnings.catch_warnings(action="ignore"):
            factors = lu_factor(dense_system().T, overwrite_a=True, check_finite=False)
        return partial(lu_solve, factors, check_finite=False)


@cache
def _thread_pools() -> ThreadpoolController:
    """Find the loaded BLAS libraries. SciPy has its own, which an earlier limit did not see."""
    return ThreadpoolController()
