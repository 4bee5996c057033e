"""`auto`: the stages in order of their cost. The last is complete for any M."""

from collections.abc import Generator
from contextlib import closing
from functools import partial

import numpy as np

from lcpform.pivoting import bpp, karcicka, lemke, portfolio, structure
from lcpform.problem import is_sparse
from lcpform.result import Status
from lcpform.scaling import DENSE_ENTRIES
from lcpform.task import Outcome, Task, whole_number

# The turns that the tree gets before the blocks of M are looked for, which takes milliseconds.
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
    # A negative diagonal entry rules out every class of matrix on which these two are known to end.
    # They may still be lucky, but only a large problem is worth the try.
    promising = n > _SMALL or problem.M.diagonal().min() >= 0
    fits = n * n <= DENSE_ENTRIES
    if promising:
        yield "bpp", bpp.attempt(task, 50 + n // 10)
    by_blocks = partial(structure.by_blocks, task, partial(solve, threads=threads), _feasibility)
    apart_first = is_sparse(problem.M) and n > _SMALL
    if apart_first:
        yield "blocks", by_blocks()
    if promising and (fits or is_sparse(problem.M)):
        yield "lemke", lemke.attempt(task, (3 if fits else 50) * n + 20)
    if fits:
        with closing(portfolio.turns(task, threads)) as turns:
            for number, outcome in enumerate(turns):
                yield "tree", outcome
                if number == _FIRST_TURNS and not apart_first:
                    yield "blocks", by_blocks()


def _feasibility(task: Task) -> Outcome:
    return portfolio.feasibility(task) if task.problem.n**2 <= DENSE_ENTRIES else _too_large()


def _too_large() -> Outcome:
    message = "no cheap stage gave a verdict, and the order is too large for the tree: try 'sos1'"
    return Outcome(Status.INCONCLUSIVE, message)
