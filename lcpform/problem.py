"""The data of an LCP, and the one check that every answer passes through."""

import html
import math
import numbers
import sys
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Matrix = Any  # a dense array, or a SciPy CSR array

# A row may be wrong by this share of the sum of the sizes of its terms.
TOLERANCE = 1e-9
# q must stand this far above that error, or a huge z would pass by drowning it.
_HEADROOM = 1e6
# Below this share of its row, a term is lost in the rounding of w itself.
_ROUNDING = 2.0**-46
_TINY = sys.float_info.min
_DISPLAYED = 10  # rows and columns in a notebook


class LCPError(ValueError):
    """Misuse or bad input. The message names the cause and the way out."""


class LCP:
    """Find z >= 0 with w = q + Mz >= 0 and z'w = 0. Immutable: the data are copied.

    M is nested lists, a NumPy array or a SciPy sparse matrix. `free` lists the indices i, from 0,
    with z_i unrestricted and w_i = 0. The names are used in output.
    """

    q: Floats
    n: int
    free: tuple[int, ...]
    name: str
    _matrix: Matrix  # what the check multiplies by
    _given_names: tuple[tuple[str, ...] | None, tuple[str, ...] | None]

    def __init__(
        self,
        M: Matrix,
        q: ArrayLike,
        free: Iterable[int] = (),
        *,
        name: str = "",
        z_names: Sequence[str] | None = None,
        w_names: Sequence[str] | None = None,
    ) -> None:
        matrix = _square_matrix(M)
        n = matrix.shape[0]
        vars(self).update(
            _matrix=matrix,
            q=as_vector(q, "q", n),
            n=n,
            free=_indices(free, n),
            name=str(name),
            _given_names=(_names(z_names, "z_names", n), _names(w_names, "w_names", n)),
        )

    @property
    def M(self) -> Matrix:
        """A read-only NumPy array, or a SciPy CSR array if M was given sparse."""
        matrix = self._matrix
        # A new wrapper each time: assigning to a sparse entry can replace its arrays.
        return type(matrix)(matrix) if is_sparse(matrix) else matrix

    @cached_property
    def z_names(self) -> tuple[str, ...]:
        """The names of the z variables: z1, z2, ... unless others were given."""
        return self._given_names[0] or tuple(f"z{i + 1}" for i in range(self.n))

    @cached_property
    def w_names(self) -> tuple[str, ...]:
        """The names of the w variables: w1, w2, ... unless others were given."""
        return self._given_names[1] or tuple(f"w{i + 1}" for i in range(self.n))

    def is_solution(self, z: ArrayLike) -> bool:
        """Whether z solves the problem to a relative error of 1e-9, in any units."""
        return judge(self, as_vector(z, "z", self.n, finite=False)).residual <= TOLERANCE

    @cached_property
    def _magnitudes(self) -> Matrix:
        return abs(self._matrix)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("an LCP is immutable: make a new one")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("an LCP is immutable: make a new one")

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.M, self.q, self.free, self.name, *self._given_names)

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        free = f", {len(self.free)} free" if self.free else ""
        return f"<LCP{name} of order {self.n}{free}>"

    def _repr_html_(self) -> str:
        """w = q + Mz as a table for a notebook, cut to its first rows and columns."""
        k = min(self.n, _DISPLAYED)
        # Products, since a sparse or implicit M may be far too large to write out.
        columns = [self.q, *(self._matrix @ np.eye(1, self.n, j)[0] for j in range(k))]
        z, w = (
            [_html_text(given[i] if given else f"{letter}{i + 1}") for i in range(k)]
            for letter, given in zip("zw", self._given_names, strict=True)
        )
        for i in set(self.free[:k]) & set(range(k)):
            z[i], w[i] = f"{z[i]} (free)", f"{w[i]} = 0"
        rows = ["".join(f"<th>{name}</th>" for name in ("", "q", *z))]
        for i in range(k):
            cells = "".join(f"<td>{column[i] + 0.0:.6g}</td>" for column in columns)
            rows.append(f"<th>{w[i]}</th>{cells}")
        name = f" {_html_text(self.name)}" if self.name else ""
        free = f", {len(self.free)} free" if self.free else ""
        cut = f" (the first {k} rows and columns)" if k < self.n else ""
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>LCP{name}</b> of order {self.n}'
            f"{free}: w = q + Mz{cut}</p><table><tr>{'</tr><tr>'.join(rows)}</tr></table></div>"
        )


def _html_text(text: str) -> str:
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:40])
    return html.escape(shown) + "…" * (len(text) > 40)


def _rebuild(M: Matrix, q: Floats, free: Any, name: str, z_names: Any, w_names: Any) -> LCP:
    return LCP(M, q, free, name=name, z_names=z_names, w_names=w_names)


def require_problem(problem: object) -> LCP:
    """The argument itself if it is an LCP; otherwise an error that says how to make one."""
    if not isinstance(problem, LCP):
        raise LCPError(
            f"expected an LCP, not {type(problem).__name__}: make one with lcpform.LCP(M, q), "
            "lcpform.read(path) or lcpform.generate(family, n)"
        )
    return problem


def is_sparse(M: object) -> bool:
    """Whether M is a SciPy sparse matrix, without the cost of importing SciPy."""
    return hasattr(M, "tocsr")


def as_array(data: Any, label: str, *, finite: bool = True) -> Floats:
    """A read-only copy of real numbers, as a C-ordered array of floats."""
    try:
        array = np.asarray(data.toarray() if is_sparse(data) else data)
    except ValueError:
        raise LCPError(f"{label} has rows of different lengths") from None
    if array is not data and np.ma.is_masked(data):
        raise LCPError(f"{label} has masked entries: fill them first")
    if array.dtype.kind not in "fiub":
        for entry in np.asarray(data, dtype=object).flat:
            if isinstance(entry, complex) or not isinstance(entry, numbers.Number):
                raise LCPError(f"{label} must hold real numbers, not {entry!r:.40}")
    try:
        array = np.array(array, dtype=np.float64, order="C")
    except OverflowError:
        raise LCPError(f"{label} has a number too large for floating point") from None
    if finite and np.count_nonzero(np.isfinite(array)) < array.size:
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        raise _not_finite(label, np.atleast_1d(array)[tuple(place)], place)
    array.setflags(write=False)
    return array


def as_vector(data: Any, label: str, length: int, *, finite: bool = True) -> Floats:
    """A read-only vector of the given length, from a flat list, a row or a column."""
    array = as_array(data, label, finite=finite)
    if array.shape == (length,):
        return array
    if array.size != length or sum(side > 1 for side in array.shape) > 1:
        found = f"{array.size}" if array.ndim < 2 else f"shape {_shape(array.shape)}"
        raise LCPError(f"{label} must be a vector of {length} entries, but it has {found}")
    return array.reshape(length)


def _shape(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def _not_finite(label: str, value: float, place: Iterable[int]) -> LCPError:
    indices = [i + 1 for i in place]
    where = "row {}, column {}" if len(indices) == 2 else "entry {}"
    what = "NaN" if math.isnan(value) else "an infinite value"
    return LCPError(f"{label} has {what} at {where.format(*indices)}: all data must be finite")


def _square_matrix(M: Matrix) -> Matrix:
    matrix = M if is_sparse(M) else as_array(M, "M")
    if matrix.shape == (0,):
        return matrix.reshape(0, 0)
    if matrix.ndim != 2:
        raise LCPError("M must be a matrix: a list of rows, such as [[2, 1], [1, 2]]")
    if matrix.shape[0] != matrix.shape[1]:
        raise LCPError(f"M must be square, but it is {_shape(matrix.shape)}")
    return _frozen_sparse(matrix) if is_sparse(matrix) else matrix


def _frozen_sparse(M: Matrix) -> Matrix:
    from scipy.sparse import csr_array

    if M.dtype.kind not in "fiub":
        raise LCPError(f"M must hold real numbers, not {M.dtype}")
    matrix = csr_array(M.astype(np.float64), copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        k = np.flatnonzero(~np.isfinite(entries.data))[0]
        raise _not_finite("M", entries.data[k], (entries.row[k], entries.col[k]))
    for array in (matrix.data, matrix.indices, matrix.indptr):
        array.setflags(write=False)
    return matrix


def _indices(free: Iterable[int], n: int) -> tuple[int, ...]:
    try:
        indices = list(free)
    except TypeError:
        raise LCPError(f"free must be a list of indices, not {free!r:.40}") from None
    for i in indices:
        if isinstance(i, bool) or not isinstance(i, numbers.Integral) or not 0 <= int(i) < n:
            raise LCPError(f"free must hold whole numbers from 0 to {n - 1}, not {i!r:.40}")
    return tuple(sorted({int(i) for i in indices}))


def _names(names: Sequence[str] | None, label: str, n: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    texts = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else None
    if texts is None or len(texts) != n or not all(isinstance(text, str) for text in texts):
        raise LCPError(f"{label} must be a list of {n} strings")
    return tuple(map(str, texts))


class Judgement(NamedTuple):
    """A point with its rounding noise removed, and its relative error (infinite if hopeless)."""

    residual: float
    z: Floats
    w: Floats


def judge(problem: LCP, z: Floats) -> Judgement:
    """Measure z against the problem's own data. docs/check.md gives the reasoning."""
    with np.errstate(all="ignore"):
        judgement = _measure(problem, z)
        if judgement.residual <= TOLERANCE:
            return judgement
        return _measure_without_noise(problem, z) or judgement


def _measure(problem: LCP, z: Floats) -> Judgement:
    """The largest violation of a row, as a share of the terms that make up that row."""
    q_size, z_size = np.abs(problem.q), np.abs(z)
    w = problem._matrix @ z + problem.q
    terms = problem._magnitudes @ z_size + q_size + _TINY
    equation, negative = z > 0, z < 0
    if problem.free:
        equation[list(problem.free)] = True
        negative[list(problem.free)] = False
    slack = np.maximum(w, 0.0)
    slack[equation] = 0.0
    residual = _largest(np.abs(w - slack) / terms)
    if np.count_nonzero(negative) or not math.isfinite(residual + _largest(terms)):
        return Judgement(math.inf, z, w)
    if residual <= TOLERANCE:
        visible = max(_HEADROOM * residual, _ROUNDING)
        anchored = q_size >= visible * terms
        adrift = np.count_nonzero(anchored) < problem.n
        if adrift and _drowns_q(problem, z_size, slack, terms, anchored, visible):
            residual = math.inf
    return Judgement(residual, z, slack)


def _largest(numbers: Floats) -> float:
    """The maximum, or NaN. On few numbers this beats max(), as count_nonzero beats any()."""
    return numbers.item(numbers.argmax()) if len(numbers) else 0.0


def _measure_without_noise(problem: LCP, z: Floats) -> Judgement | None:
    """Measure z with those entries set to zero that are negligible wherever they meet q."""
    magnitudes, q_size = problem._magnitudes, np.abs(problem.q)
    terms = magnitudes @ np.abs(z) + q_size + _TINY
    weight = np.abs(z) * (magnitudes.T @ ((q_size > 0) / terms))
    noise = (weight > 0) & (weight <= TOLERANCE)
    if not noise.any():
        return None
    clean = _measure(problem, np.where(noise, 0.0, z))
    kept = magnitudes @ np.abs(clean.z) + q_size
    moved = (magnitudes @ np.abs(z - clean.z) / kept)[kept > 0].max(initial=0.0)
    return clean._replace(residual=max(clean.residual, float(moved)))


def _drowns_q(
    problem: LCP, z_size: Floats, slack: Floats, terms: Floats, anchored: Bools, visible: float
) -> bool:
    """Whether part of z is so large that what should decide its rows is lost in the error.

    A tight row is anchored if q is a visible share of it, or a variable is that is visible in
    another anchored row. A row that stays adrift must owe nothing to q or to those variables.
    """
    tight = (slack <= _ROUNDING * terms) & (terms > 2 * _TINY)  # underflow leaves nothing to test
    if (anchored | ~tight).all():
        return False
    spread = _spread_by_graph if is_sparse(problem._matrix) else _spread_by_products
    rows, variables = spread(problem._magnitudes, z_size, tight / terms, anchored & tight, visible)
    owed = problem._magnitudes @ (z_size * variables) + np.abs(problem.q)
    return bool((tight & ~rows & (owed > 0)).any())


def _spread_by_products(
    magnitudes: Matrix, z_size: Floats, per_term: Floats, rows: Bools, visible: float
) -> tuple[Bools, Bools]:
    while True:
        variables = z_size * (magnitudes.T @ (per_term * rows)) >= visible
        reached = rows | (per_term * (magnitudes @ (z_size * variables)) >= visible)
        if (reached == rows).all():
            return rows, variables
        rows = reached


def _spread_by_graph(
    magnitudes: Matrix, z_size: Floats, per_term: Floats, rows: Bools, visible: float
) -> tuple[Bools, Bools]:
    """The same in linear time: a sparse problem can be a chain as long as its order."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    n, entries = len(rows), magnitudes.tocoo()
    links = entries.data * z_size[entries.col] * per_term[entries.row] >= visible
    ends = (entries.row[links], entries.col[links] + n)
    graph = coo_array((np.ones(links.sum()), ends), shape=(2 * n, 2 * n))
    component = connected_components(graph, directed=False)[1]
    reached = np.isin(component, component[:n][rows])
    return reached[:n], reached[n:]
