"""Turns the engine's state into the Steps that an observer receives."""

from typing import Any

import numpy as np

from lcpform.pivoting import tree
from lcpform.pivoting.tableau import LIVE, PIVOTS, STARRED, Tableau
from lcpform.problem import Floats
from lcpform.task import Step, Task


class TreeTracer:
    """Watches a search that returns to Python after every round, and reports what changed."""

    def __init__(self, task: Task, tableau: Tableau, names: tuple[str, ...], unit: Floats) -> None:
        self.task, self.tableau, self.names, self.unit = task, tableau, names, unit
        self.levels: list[tuple[int, int]] = []
        self.started = False

    def before(self) -> None:
        """Note the state ahead of a round."""
        count = self.tableau.counts
        self.basic, self.pivots = self.tableau.basic.copy(), int(count[PIVOTS])
        self.phase = int(count[tree.PHASE])
        if not self.started:
            self.started, self.levels = True, []
            self._emit("start")

    def after(self, searched: tree.Tree) -> None:
        """Report the round that has just been made."""
        count, names = self.tableau.counts, self.names
        rows = searched.levels[: count[tree.DEPTH]].tolist()
        levels = [(row[tree.VARIABLE], row[tree.REASON]) for row in rows]
        entered, self.levels = levels != self.levels, levels
        phase = count[tree.PHASE]
        if entered and levels:
            self._entered(rows[-1], searched)
        if count[PIVOTS] > self.pivots:
            r = np.flatnonzero(self.basic != self.tableau.basic)[0]
            self._emit("pivot", entering=names[self.tableau.basic[r]], leaving=names[self.basic[r]])
        if self.phase == tree.REFUTE and phase != tree.TROUBLE:
            if not (rows and rows[-1][tree.REASON] == tree.IMPLIED and rows[-1][tree.SIBLING] >= 0):
                r = count[tree.ROW]
                fate = "positive" if self.tableau.T[0, r] > 0 else "negative"
                self._emit("pruned", note=f"{names[self.tableau.basic[r]]} stays {fate}")
        elif phase == tree.FOUND:
            self._emit("solution")

    def _entered(self, level: list[int], searched: tree.Tree) -> None:
        variable, reason = level[tree.VARIABLE], level[tree.REASON]
        name, other = self.names[variable], self.names[searched.partner[variable]]
        if reason == tree.VANISHED:
            self._emit("note", note=f"{name} is zero throughout this node, so it is starred")
        elif reason != tree.IMPLIED:
            self._emit("node", note="settled within its parent" if reason == tree.IN_PLACE else "")
        elif level[tree.SIBLING] == tree.NONE:
            self._emit("note", note=f"{other} stays positive, so {name} is starred")

    def _emit(self, event: str, **fields: Any) -> None:
        tableau, names = self.tableau, self.names
        m, live = len(tableau.basic), int(tableau.counts[LIVE])
        nonbasic, row_unit = tableau.nonbasic[1 : live + 1], self.unit[tableau.basic]
        if tableau.counts[tree.PHASE] != tree.STALE:
            fields["values"] = tableau.T[0, :m] * row_unit
            fields["table"] = (tableau.T[1 : live + 1, :m] * row_unit).T / self.unit[nonbasic]
        assert self.task.observer
        self.task.observer(
            Step(
                event,
                path=tuple(names[v] for v, reason in self.levels if reason < tree.IMPLIED),
                basic=tuple(names[v] for v in tableau.basic),
                nonbasic=tuple(names[v] for v in nonbasic),
                starred=tuple(names[v] for v in np.flatnonzero(tableau.kind == STARRED)),
                **fields,
            )
        )
