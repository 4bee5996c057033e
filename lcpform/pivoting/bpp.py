"""Block principal pivoting, with the safeguard of Júdice and Pires that makes it finite on P-matrices.

Each step solves M_FF z_F = -q_F for the set F of basic z, and exchanges every pair with a negative
member. When that stops paying, Murty's rule exchanges the first such pair alone until there are
fewer of them than ever before.
"""

import math

import numpy as np

from lcpform.compiled import kernel
from lcpform.pivoting.basis import Basis, checked_point, free_mask, starting_basis
from lcpform.pivoting.bpp_blocks import Blocks, blocks_of
from lcpform.problem import Bools, Floats, Ints
from lcpform.result import Status
from lcpform.task import Outcome, Step, Task

# The block steps without progress that are allowed before Murty's rule, or before an attempt ends.
_PATIENCE, _ATTEMPT_PATIENCE = 10, 3
# A value is negative only past this share of the terms that it came from.
_NEGATIVE = 1e-11


def solve(task: Task, *, start: object = None) -> Outcome:
    basic = free_mask(task.problem)
    if start is not None:
        basic |= starting_basis(start, task.problem.n).has_z
    try:
        return _run(task, basic, cold=start is None)
    finally:
        task.details["basis"] = Basis(basic).to_dict()


def attempt(task: Task, iterations: int) -> Outcome:
    """At most so many block pivots. It gives up as `inconclusive` once progress stops."""
    basic = free_mask(task.problem)
    outcome = _run(task, basic, cold=True, iterations=iterations)
    if outcome.z is not None:
        task.details["basis"] = Basis(basic).to_dict()
    return outcome


def _run(task: Task, basic: Bools, *, cold: bool, iterations: float = math.inf) -> Outcome:
    """Pivot from `basic`, which is changed in place."""
    blocks, free = blocks_of(task), free_mask(task.problem)
    if cold and blocks.sparse:
        from lcpform.pivoting.bpp_start import estimate

        z = estimate(task, task.problem.M, task.problem.q, free)
        basic |= z > 0
        if (point := checked_point(task.problem, z, 1.0)) is not None:
            return Outcome(Status.SOLVED, z=point)
    return exchange(task, blocks, basic, free, iterations, check=True)


def exchange(
    task: Task, blocks: Blocks, basic: Bools, free: Bools, iterations: float, *, check: bool
) -> Outcome:
    """The main loop. Without `check` the blocks are not the task's, and their z is left in them."""
    wrong = np.empty(len(basic), np.int64)
    guard = _Safeguard(_PATIENCE if iterations == math.inf else _ATTEMPT_PATIENCE)
    while True:
        if not blocks.solve(basic):
            return _gives_up("a principal block of M is singular")
        count, entering, clear = _negatives(blocks.point, blocks.q, basic, free, True, wrong)
        if count == 0:
            if clear or not check:
                return Outcome(Status.SOLVED, z=blocks.point[0] * blocks.unit)
            if not blocks.refine:
                blocks.refine = True
                continue
            if (z := checked_point(task.problem, blocks.point[0], blocks.unit)) is not None:
                return Outcome(Status.SOLVED, z=z)
            count, entering, _ = _negatives(blocks.point, blocks.q, basic, free, False, wrong)
            if count == 0:
                return _gives_up("a principal block of M is singular, or nearly so")
        in_block = guard.allows_block(count, entering)
        if iterations < math.inf:
            hopeless = guard.setbacks and (not in_block or (blocks.M.diagonal() < 0)[~free].any())
            if hopeless or iterations <= 0:
                return _gives_up("block pivoting is not converging")
        elif not in_block and guard.cycles(basic):
            return _gives_up("single pivots cycle, so M is not a P-matrix")
        pairs = wrong[: count if in_block else 1]
        if check:
            task.check_limits()
            task.pivots += 1
            if task.observer:
                task.observer(_step(task, basic, pairs))
        basic[pairs] ^= True
        iterations -= 1


def _gives_up(reason: str) -> Outcome:
    return Outcome(Status.INCONCLUSIVE, f"{reason}: 'auto' takes any problem")


class _Safeguard:
    """Decides between a block step and Murty's rule, and notices when that rule cycles."""

    def __init__(self, patience: int) -> None:
        self.patience, self.fewest = patience, math.inf
        self.setbacks = self.singles = self.trend = 0
        self.landmark = b""

    def allows_block(self, count: int, entering: int) -> bool:
        # A run of steps that only grow F, or only shrink it, is finite, so it is no setback.
        trend = (entering == count) - (entering == 0)
        if count < self.fewest:
            self.fewest, self.setbacks, self.singles = count, 0, 0
        elif trend == 0 or trend != self.trend:
            self.setbacks += 1
        self.trend = trend
        return self.setbacks < self.patience

    def cycles(self, basic: Bools) -> bool:
        """Brent's test: compare with the basis of the last step whose number is a power of two."""
        key = basic.tobytes()
        if self.singles and key == self.landmark:
            return True
        self.singles += 1
        if self.singles.bit_count() == 1:
            self.landmark = key
        return False


def _step(task: Task, basic: Bools, pairs: Ints) -> Step:
    z, w = task.problem.z_names, task.problem.w_names
    return Step(
        "pivot",
        entering=", ".join(w[i] if basic[i] else z[i] for i in pairs),
        leaving=", ".join(z[i] if basic[i] else w[i] for i in pairs),
    )


@kernel
def _negatives(
    point: Floats, q: Floats, basic: Bools, free: Bools, coarse: bool, wrong: Ints
) -> tuple[int, int, bool]:
    """List the pairs with a negative member. If `coarse`, ignore what may be others' rounding.

    Returns their number, the number with w negative, and whether the check is sure to pass.
    """
    z_floor = w_floor = 0.0
    if coarse:
        for i in range(len(q)):
            z_floor = abs(point[0, i]) if abs(point[0, i]) > z_floor else z_floor
            w_floor = point[2, i] if point[2, i] > w_floor else w_floor
    count = entering = 0
    clear = True
    for i in range(len(q)):
        z, w, terms = point[0, i], point[1, i], point[2, i]
        wrong[count] = i
        if not basic[i]:
            negative = w < -_NEGATIVE * (terms + w_floor)
            count += negative
            entering += negative
        elif not free[i]:
            count += z < -_NEGATIVE * z_floor
            clear &= z >= 0
        clear &= (abs(w) if basic[i] else -w) <= 1e-13 * terms
        clear &= abs(q[i]) >= 1e-6 * terms
    return count, entering, clear
