"""The searches that `auto` runs."""

from collections.abc import Iterator
from typing import Any

from lcpform.pivoting import enqp, judice_mitra
from lcpform.pivoting.search import Search
from lcpform.task import Task


def leaves(task: Task) -> Iterator[tuple[list[int], list[int], int]]:
    return Search(task).leaves(enqp.loop, *enqp.rules(task), True)


def enumerating(search: Search) -> tuple[Any, ...]:
    return (judice_mitra.loop,)
