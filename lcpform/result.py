"""What a method reports."""

from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray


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
        return self not in (Status.INCONCLUSIVE, Status.LIMIT)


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
        plain = {item.name: getattr(self, item.name) for item in fields(self)}
        plain["status"] = self.status.value
        for name in ("z", "w"):
            plain[name] = None if plain[name] is None else plain[name].tolist()
        return plain
