"""Holding a floating-point verdict against exact arithmetic."""

from dataclasses import replace
from typing import Any

from lcpform.problem import judge
from lcpform.result import Status
from lcpform.task import LimitReached, Outcome, Task

# "No solution" is confirmed unasked up to the first order, and up to the second where the data
# have enough digits to be singular to within the engine's tolerance. Larger trees are left alone.
_ALWAYS, _IF_SUSPECT, _NODES = 8, 40, 500


def certified(task: Task, outcome: Outcome) -> tuple[Outcome, dict[str, Any]]:
    """The verdict that holds exactly, with its certificate."""
    from lcpform.certificates.making import certify_solution

    try:
        if outcome.z is not None:
            z = judge(task.problem, outcome.z).z
            if certificate := certify_solution(task.problem, z, task.check_time):
                return outcome, certificate
        certificate = _searched(replace(task, pivots=0, nodes=0, observer=None, details={}))
    except LimitReached as limit:
        raise LimitReached(f"{limit}, while proving the verdict {outcome.status}") from None
    return _corrected(outcome, certificate), certificate


def confirmed(task: Task, outcome: Outcome, *, native: bool) -> Outcome:
    """A claim of no solution, put right if exact arithmetic can cheaply show it to be wrong."""
    n = task.problem.n
    if n > _IF_SUSPECT or (native and n > _ALWAYS and task.scaled.has_few_digits()):
        return outcome
    try:
        guide = Task(task.problem, 0, task.time_limit, node_limit=_NODES, started=task.started)
        exact = _corrected(outcome, _searched(guide))
    except LimitReached:
        task.check_time()
        return outcome
    if exact.status is Status.SOLVED and not native:
        message = f"numerical trouble: the solver says {outcome.status}, but there is a solution"
        return Outcome(Status.INCONCLUSIVE, message)
    return exact


def _searched(task: Task) -> dict[str, Any]:
    from lcpform.certificates.making import certify_search
    from lcpform.pivoting import portfolio

    return certify_search(task.problem, portfolio.leaves(task), task.check_time)


def _corrected(outcome: Outcome, certificate: dict[str, Any]) -> Outcome:
    from lcpform.certificates.making import rounded_point

    status = Status(certificate["status"])
    z = rounded_point(certificate) if status is Status.SOLVED else None
    if status is outcome.status:
        return Outcome(status, outcome.message, z)
    return Outcome(
        status, f"exact arithmetic corrects the floating-point verdict {outcome.status}", z
    )
