"""`auto`: the stages in order of their cost. The last is complete for any M."""

from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from itertools import islice

import numpy as np

from lcpform.pivoting import bpp, karcicka, lemke, portfolio, structure
from lcpform.problem import LCP, is_sparse
from lcpform.result import Status
from lcpform.scaling import DENSE_ENTRIES
from lcpform.task import Outcome, Task, whole_number

# The turns that the tree gets before the stages that are unlikely to suit M.
_FIRST_TURNS = 6
# Past this order a sparse problem is cheaper to take apart than to search for a moment.
_SMALL = 300


def solve(task: Task, *, threads: int = 1) -> Outcome:
    threads = min(whole_number(threads, "threads", 1), 256)
    with closing(_stages(task, threads)) as stages:
        for stage, outcome in stages:
            if outcome and (outcome.status.is_verdict or stage == "tree"):
                task.details["stage"] = stage
                return Outcome(
                    outcome.status, outcome.message or f"by the stage {stage}", outcome.z
                )
    return _too_large()


def _stages(task: Task, threads: int) -> Generator[tuple[str, Outcome | None], None, None]:
    problem, n = task.problem, task.problem.n
    if problem.q.min(initial=0.0) >= 0 and not problem.q[list(problem.free)].any():
        yield "trivial", Outcome(Status.SOLVED, z=np.zeros(n))
    yield "karcicka", karcicka.attempt(task)
    yield "game", structure.game(task)
    attempts: list[tuple[str, Callable[[], Outcome | None]]] = [
        ("bpp", lambda: bpp.attempt(task, 50 + n // 10)),
        (
            "blocks",
            lambda: structure.by_blocks(task, partial(solve, threads=threads), _feasibility),
        ),
        ("lemke", lambda: lemke.attempt(task, 3 * n + 20) if fits or sparse else None),
    ]
    fits, sparse = n * n <= DENSE_ENTRIES, is_sparse(problem.M)
    early = ("bpp", "blocks", "lemke") if not fits or (sparse and n > _SMALL) else _suited(problem)
    yield from ((stage, attempt()) for stage, attempt in attempts if stage in early)
    if fits:
        with closing(portfolio.turns(task, threads)) as turns:
            yield from (("tree", outcome) for outcome in islice(turns, _FIRST_TURNS))
            yield from ((stage, attempt()) for stage, attempt in attempts if stage not in early)
            yield from (("tree", outcome) for outcome in turns)
    elif sparse:
        yield "lemke", lemke.attempt(task, 100 * n)


def _suited(problem: LCP) -> tuple[str, ...]:
    """The methods to try before the tree: those whose class of matrix the diagonal allows."""
    M = problem.M
    i = int(M.diagonal().argmin())
    if M[i, i] > 0:
        return "bpp", "lemke"
    semidefinite = M[i, i] == 0 and not abs(M[[i]] + M[:, [i]].T).sum()
    return ("lemke",) if semidefinite else ()


def _feasibility(task: Task) -> Outcome:
    return portfolio.feasibility(task) if task.problem.n**2 <= DENSE_ENTRIES else _too_large()


def _too_large() -> Outcome:
    message = "no cheap stage gave a verdict, and the order is too large for the tree: try 'sos1'"
    return Outcome(Status.INCONCLUSIVE, message)
