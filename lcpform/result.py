"""What a method reports."""

import html
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

_DISPLAYED = 10  # rows and columns in a notebook


class Status(StrEnum):
    """How a run ended. The first three are verdicts."""

    SOLVED = "solved"  # z passed the check against the user's own data
    INFEASIBLE = "infeasible"  # the linear constraints have no point
    UNSOLVABLE = "unsolvable"  # they have a point, and none is complementary
    INCONCLUSIVE = "inconclusive"  # a ray, a guessed bound, numerical trouble
    LIMIT = "limit"  # a limit on time, pivots or nodes was reached

    @property
    def is_verdict(self) -> bool:
        """Whether the status says if there is a solution."""
        return self not in ("inconclusive", "limit")


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The outcome of one method on one problem. Only `solved` sets z, w and the residual."""

    status: Status
    z: NDArray[np.float64] | None = None
    w: NDArray[np.float64] | None = None
    residual: float | None = None
    method: str = ""
    message: str = ""
    pivots: int = 0
    nodes: int = 0
    seconds: float = 0.0  # solving, without compilation or the building of a model
    build_seconds: float = 0.0
    details: dict[str, Any] = field(default_factory=dict, repr=False)  # the method's own figures
    certificate: dict[str, Any] | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data, ready for JSON."""
        return _plain(self)

    def _repr_html_(self) -> str:
        if self.z is None or self.w is None:
            return _html(self, "")
        residual = "" if self.residual is None else f", residual {self.residual:.1e}"
        return _html(self, residual, _html_table("", ["z", "w"], np.array([self.z, self.w])))


@dataclass(frozen=True, eq=False)
class Family:
    """A continuum of solutions: the convex hull of its vertices, plus any multiples of its rays."""

    zero_z: tuple[int, ...]  # the indices at which z is zero throughout
    zero_w: tuple[int, ...]
    vertices: NDArray[np.float64]
    rays: NDArray[np.float64]


@dataclass(frozen=True, eq=False, kw_only=True)
class SolutionSet:
    """Every solution, or if not `complete`, those found before the search stopped."""

    vertices: NDArray[np.float64]  # k x n: each solution that is a vertex of the feasible set
    families: tuple[Family, ...]  # each continuum of solutions, none contained in another
    complete: bool
    status: Status  # `solved` if there is any solution
    method: str
    message: str
    pivots: int
    nodes: int
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data, ready for JSON."""
        return _plain(self)

    def _repr_html_(self) -> str:
        count = len(self.vertices)
        extent = "complete" if self.complete else "<b>not complete</b>"
        summary = f", vertices: {count}, families: {len(self.families)}, {extent}"
        labels = [f"vertex {k + 1}" for k in range(min(count, _DISPLAYED))]
        tables = _html_table("z", labels, self.vertices) if count else ""
        for k, family in enumerate(self.families[:3], 1):
            parts = (("vertex", family.vertices), ("ray", family.rays))
            labels = [label for label, rows in parts for _ in rows]
            rows = np.vstack([family.vertices, family.rays])
            tables += f"<p>Family {k} of {len(self.families)}</p>{_html_table('z', labels, rows)}"
        return _html(self, summary, tables)


def _html(result: Result | SolutionSet, summary: str, tables: str = "") -> str:
    """A result for a notebook. A message may quote the user's names."""
    work = f"pivots: {result.pivots}, nodes: {result.nodes}, {result.seconds:.2g} s"
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in result.message[:500])
    message = f"<p>{html.escape(text)}</p>" if text else ""
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{result.status}</b> by '
        f"{html.escape(result.method)}{summary} ({work})</p>{message}{tables}</div>"
    )


def _html_table(letter: str, labels: list[str], rows: NDArray[np.float64]) -> str:
    """The top left corner of an array, with a line that says what is left out."""
    corner = rows[:_DISPLAYED, :_DISPLAYED] + 0.0
    lines = ["<th></th>" + "".join(f"<th>{letter}{j + 1}</th>" for j in range(corner.shape[1]))]
    for label, row in zip(labels, corner, strict=False):
        lines.append(f"<th>{label}</th>" + "".join(f"<td>{x:.6g}</td>" for x in row))
    sides = zip(corner.shape, rows.shape, ("rows", "entries"), strict=True)
    cut = " and ".join(f"{some} of {every} {what}" for some, every, what in sides if some < every)
    note = f"<p><small>The first {cut}.</small></p>" if cut else ""
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>{note}"


def _plain(value: Any) -> Any:
    if isinstance(value, Result | SolutionSet | Family):
        return {item.name: _plain(getattr(value, item.name)) for item in fields(value)}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Status):
        return value.value
    return value.tolist() if isinstance(value, np.ndarray) else value
