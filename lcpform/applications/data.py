"""Reading the arguments that the applications have in common."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lcpform.problem import LCP, Floats, LCPError, Matrix, as_array, as_vector, is_sparse

VERSION = 1


def solution_of(problem: LCP, z: ArrayLike | None) -> Floats:
    """z as a vector, if it solves the problem."""
    if z is None:
        raise LCPError("there is no z to read an answer from: look at the result's status")
    point = as_vector(z, "z", problem.n)
    if not problem.is_solution(point):
        raise LCPError("z does not solve this problem's LCP: take it from a result for its .lcp")
    return point


def as_matrix(data: Any, label: str) -> Matrix:
    """A copy of a matrix of any shape. A sparse one stays sparse, and a flat list is one row."""
    if is_sparse(data):
        from scipy.sparse import csr_array

        matrix = csr_array(data, copy=True)
        matrix.data = as_array(matrix.data, f"the list of nonzeros of {label}").copy()
        return matrix
    array = as_array(data, label)
    if array.ndim > 2:
        raise LCPError(f"{label} must be a matrix: a list of rows, such as [[2, 1], [1, 2]]")
    return array.reshape(0, 0) if array.shape == (0,) else np.atleast_2d(array)


def dense(matrix: Matrix) -> Floats:
    return matrix.toarray() if is_sparse(matrix) else matrix


def bordered(corner: Matrix, border: Matrix) -> Matrix:
    """[[corner, -border'], [border, 0]], sparse if the corner is."""
    if is_sparse(corner):
        from scipy.sparse import bmat, csr_array

        return bmat([[corner, -csr_array(border).T], [csr_array(border), None]], format="csr")
    border = dense(border)
    return np.block([[corner, 0.0 - border.T], [border, np.zeros((len(border), len(border)))]])


def plain(matrix: Matrix) -> Any:
    """A matrix as JSON holds it: rows, or triplets if it is sparse."""
    if not is_sparse(matrix):
        return matrix.tolist()
    entries = matrix.tocoo()
    lists = {"rows": entries.row, "columns": entries.col, "values": entries.data}
    return {"shape": list(matrix.shape), **{key: part.tolist() for key, part in lists.items()}}


def arguments(
    data: Mapping[str, Any], kind: str, needed: Iterable[str], optional: Iterable[str] = ()
) -> dict[str, Any]:
    """The values under the given keys, with triplets made into matrices."""
    if not isinstance(data, Mapping):
        raise LCPError(f"{kind} is read from a dictionary, not from {type(data).__name__}")
    version = data.get("version")
    if isinstance(version, int | float) and version > VERSION:
        raise LCPError(f"the layout is newer than version {VERSION}: upgrade lcpform")
    for key in needed:
        if data.get(key) is None:
            raise LCPError(f"{kind} needs {' and '.join(needed)}, and there is no {key}")
    return {key: _from_plain(data[key], key) for key in (*needed, *optional) if key in data}


def _from_plain(value: Any, label: str) -> Any:
    if not isinstance(value, Mapping):
        return value
    from scipy.sparse import coo_array

    try:
        places = (value["rows"], value["columns"])
        return coo_array((value["values"], places), shape=tuple(value["shape"]))
    except (KeyError, TypeError, ValueError, OverflowError):
        raise LCPError(f"a sparse {label} needs a shape, and rows, columns and values") from None
