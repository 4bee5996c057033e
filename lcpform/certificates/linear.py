"""Exact solution of linear equations of any shape and rank, dense or sparse."""

import heapq
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from flint import fmpq, fmpq_mat

Equation = dict[int, Any]  # the nonzero coefficients by unknown, and the constant under CONSTANT
CONSTANT = -1

# FLINT's dense solver is much the faster, but it cannot be interrupted and has no use for zeros.
_SMALL = 60
_LARGEST_DENSE = 1200
_SPARSE_SHARE = 0.05


def solve(
    equations: list[Equation], guess: Callable[[int], Any], tick: Callable[[], None]
) -> dict[int, Any] | None:
    """Values that make every equation's sum zero, or None. An unknown left open takes its guess.

    The equations are used up.
    """
    unknowns = {j for equation in equations for j in equation} - {CONSTANT}
    eliminated, rest = _eliminate(equations, tick) if len(equations) > _SMALL else ([], equations)
    tick()
    values = _solve_dense(rest, guess)
    if values is None:
        return None
    values[CONSTANT] = fmpq(1)
    for j in unknowns.difference(values, (j for j, _ in eliminated)):
        values[j] = guess(j)
    for j, expression in reversed(eliminated):
        tick()
        values[j] = sum((factor * values[k] for k, factor in expression.items()), fmpq())
    del values[CONSTANT]
    return values


def _eliminate(
    equations: list[Equation], tick: Callable[[], None]
) -> tuple[list[tuple[int, Equation]], list[Equation]]:
    """Gaussian elimination, shortest equation first, for as long as what is left is sparse."""
    live = dict(enumerate(equations))
    users = defaultdict(set)
    for i, equation in live.items():
        for j in equation:
            users[j].add(i)
    queue = sorted((len(equation), i) for i, equation in live.items())
    eliminated: list[tuple[int, Equation]] = []
    while queue:
        length, i = heapq.heappop(queue)
        if i not in live or len(live[i]) != length:
            continue
        if len(live) <= _LARGEST_DENSE and length > 3 + _SPARSE_SHARE * len(live):
            break
        equation = live.pop(i)
        for j in equation:
            users[j].remove(i)
        choices = [j for j in equation if j != CONSTANT]
        if not choices:
            if equation:  # a contradiction, for the dense solver to report
                return [], [equation]
            continue
        j = min(choices, key=lambda j: len(users[j]))
        pivot = -fmpq(equation.pop(j))
        expression = {k: entry / pivot for k, entry in equation.items()}
        eliminated.append((j, expression))
        for other in users.pop(j):
            tick()
            target = live[other]
            factor = target.pop(j)
            for k, entry in expression.items():
                target[k] = target.get(k, 0) + factor * entry
                users[k].add(other)
                if not target[k]:
                    del target[k]
                    users[k].remove(other)
            heapq.heappush(queue, (len(target), other))
    return eliminated, list(live.values())


def _solve_dense(equations: list[Equation], guess: Callable[[int], Any]) -> dict[int, Any] | None:
    unknowns = sorted({j for equation in equations for j in equation} - {CONSTANT})
    columns = [*unknowns, CONSTANT]
    entries = [equation.get(j, 0) for equation in equations for j in columns]
    reduced, rank = fmpq_mat(len(equations), len(columns), entries).rref()
    leading, k = [], 0
    for r in range(rank):
        while not reduced[r, k]:
            k += 1
        leading.append(k)
    if len(unknowns) in leading:
        return None
    known = {k: guess(unknowns[k]) for k in set(range(len(unknowns))).difference(leading)}
    values = {unknowns[k]: value for k, value in known.items()}
    known[len(unknowns)] = 1
    for r, lead in enumerate(leading):
        values[unknowns[lead]] = -sum(reduced[r, k] * value for k, value in known.items())
    return values
