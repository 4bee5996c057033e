"""The one table of methods, and solve(): limits, timing and the check around each of them."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from typing import Any

from numpy.typing import ArrayLike

from lcpform import proving
from lcpform.clock import clock
from lcpform.problem import LCP, TOLERANCE, LCPError, Matrix, judge, require_problem
from lcpform.result import Result, Status
from lcpform.task import LimitReached, Outcome, Task, new_task, one_of


@dataclass(frozen=True)
class Method:
    """A row of the table.

    A native method's module has `solve(task, *, options...) -> Outcome`, and may have
    `objection(problem) -> str | None`, the reason why it does not apply. The formulations share
    one module, whose two functions take the formulation's name first.
    """

    module: str
    summary: str
    complete: bool = True  # it reaches a verdict for any M, given time
    native: bool = True


def _formulation(summary: str, *, complete: bool = True) -> Method:
    return Method("formulations.solving", summary, complete, native=False)


METHODS = {
    "auto": Method("pivoting.auto", "cheap methods first, then a portfolio of tree searches"),
    "enqp": Method("pivoting.enqp", "tree search with reduced-gradient descent on z'w"),
    "enblp": Method("pivoting.enblp", "a sequence of tree searches on the bilinear program"),
    "btp": Method("pivoting.btp", "branch and tabu pivoting"),
    "judice-mitra": Method("pivoting.judice_mitra", "tree search over feasible tableaus"),
    "lemke": Method("pivoting.lemke", "Lemke's method as in LCPL", complete=False),
    "bpp": Method("pivoting.bpp", "block principal pivoting", complete=False),
    "karcicka": Method("pivoting.karcicka", "closed form for ±((a+1)P - E)", complete=False),
    "qp": _formulation("nonconvex quadratic program"),
    "blp": _formulation("bilinear program"),
    "miblp": _formulation("mixed-integer bilinear program"),
    "rlt": _formulation("mixed-integer linear program by RLT (ENMILP)"),
    "mpec": _formulation("linear program with complementarity constraints"),
    "sos1": _formulation("linear constraints with SOS1 pairs"),
    "bigm": _formulation("mixed-integer linear program with bounds", complete=False),
}
_ALIASES = {"enmilp": "rlt"}
_NAMES = (*METHODS, *_ALIASES)
TASK_OPTIONS = ("time_limit", "seed", "pivot_limit", "node_limit", "scale", "observer")


def method_name(name: str) -> str:
    """The name under which a method stands in the table."""
    name = one_of(name, "method", _NAMES)
    return _ALIASES.get(name, name)


def objection(name: str, problem: LCP) -> str | None:
    """Why a method does not apply to a problem, or None if it does."""
    function = _function(name, "objection")
    return function(problem) if function else None


@cache
def _function(name: str, function: str) -> Any:
    method = METHODS[name]
    found = getattr(import_module(f"lcpform.{method.module}"), function, None)
    return found if method.native or found is None else partial(found, name)


@cache
def options_of(name: str) -> tuple[str, ...]:
    """The options that are a method's own: the keyword-only parameters of its solve function."""
    parameters = inspect.signature(_function(name, "solve")).parameters.values()
    return tuple(item.name for item in parameters if item.kind is item.KEYWORD_ONLY)


def given_problem(problem: LCP | Matrix, q: ArrayLike | None, options: dict[str, Any]) -> LCP:
    """The problem of a call as f(problem) or as f(M, q, free=...)."""
    return require_problem(problem) if q is None else LCP(problem, q, options.pop("free", ()))


def reject_unknown(owner: str, options: dict[str, Any], known: tuple[str, ...]) -> None:
    for key in options:
        if key not in known:
            names = ", ".join(name for name in known if name != "observer")  # it is private
            raise LCPError(f"{owner} has no option {key!r}: its options are {names}")


def solve(
    problem: LCP | Matrix,
    q: ArrayLike | None = None,
    method: str = "auto",
    *,
    certify: bool = False,
    **options: Any,
) -> Result:
    """Solve an LCP, given as `solve(problem)` or as `solve(M, q)`.

    Every method takes `time_limit` in seconds, `pivot_limit`, `node_limit`, `seed` and `scale`;
    docs/methods.md lists each method's own options. With `certify=True` a verdict comes with an
    exact proof. On Ctrl-C, the KeyboardInterrupt carries the counts so far as its `result`.
    """
    if isinstance(q, str):
        method, q = q, None
    problem, name = given_problem(problem, q, options), method_name(method)
    reject_unknown(name, options, (*options_of(name), *TASK_OPTIONS, "certify"))
    shared = {key: options.pop(key) for key in TASK_OPTIONS if key in options}
    run: Callable[..., Outcome] = _function(name, "solve")
    task = new_task(problem, **shared)
    try:
        outcome, certificate = run(task, **options), None
        if certify and outcome.status.is_verdict:
            outcome, certificate = proving.certified(task, outcome)
        elif outcome.status in (Status.INFEASIBLE, Status.UNSOLVABLE):
            outcome = proving.confirmed(task, outcome, native=METHODS[name].native)
        return _result(name, task, outcome, certificate)
    except LimitReached as limit:
        return _result(name, task, Outcome(Status.LIMIT, str(limit)))
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["result"] = _result(name, task, Outcome(Status.LIMIT, "interrupted"))
        raise


def _result(
    name: str, task: Task, outcome: Outcome, certificate: dict[str, Any] | None = None
) -> Result:
    """The one place where a claimed solution becomes `solved`."""
    z = w = residual = None
    if outcome.status is Status.SOLVED:
        assert outcome.z is not None
        residual, z, w = outcome.judgement or judge(task.problem, outcome.z + 0.0)
        if not residual <= TOLERANCE:
            z = w = residual = certificate = None
            message = "numerical trouble: in floating point, the point found fails the check"
            outcome = Outcome(Status.INCONCLUSIVE, message)
    return Result(
        status=outcome.status,
        z=z,
        w=w,
        residual=residual,
        method=name,
        message=outcome.message,
        pivots=int(task.pivots),
        nodes=int(task.nodes),
        seconds=clock() - task.started - task.build_seconds,
        build_seconds=task.build_seconds,
        details=task.details,
        certificate=certificate,
    )
