"""`auto`: the best complete method there is."""

from lcpform.pivoting.enqp import solve

__all__ = ["solve"]
