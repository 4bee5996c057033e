"""The program with equilibrium constraints (MPEC) of Júdice, Faustino and Ribeiro (2002).

Section 4: for a fixed x the BLP is a linear program in z. Its optimality conditions, with the dual
variables u, take its place.
"""

import pyomo.environ as pyo

from lcpform.formulations.data import Data, Expression, Model, exclusive, minimize


def build(data: Data) -> Model:
    """
    minimize    q'x - q'u
    subject to  y = e - M'u + (M' - I)x     y_definition
                v = q + Mz                  v_definition
                y, v, z, u >= 0
                0 <= x <= e
                z'y = 0, u'v = 0            z_or_y, u_or_v

    The last line is stated pair by pair as SOS1 constraints. Some of Pyomo's solver interfaces
    drop a Complementarity component without a word, whereas they refuse an SOS they cannot take.
    """
    model = data.model("mpec")
    N, P = model.N, model.P
    model.x = pyo.Var(P, bounds=(0, 1))
    model.u = pyo.Var(N, domain=lambda _, i: data.domain(i))
    model.y = pyo.Var(N, bounds=lambda _, i: (0, 0 if i in data.free else None))
    model.v = pyo.Var(N, bounds=lambda _, i: (0, 0 if i in data.free else None))
    q, x, z, u, y, v = data.q, model.x, model.z, model.u, model.y, model.v

    def y_definition(_: Model, j: int) -> Expression:
        column = data.columns[j]
        Mtx = data.times([(i, m) for i, m in column if i not in data.free], x)
        e_minus_x = 0 if j in data.free else 1 - x[j]
        return y[j] == e_minus_x - data.times(column, u) + Mtx

    model.objective = minimize([*(q[i] * x[i] for i in P), *(-q[i] * u[i] for i in N)])
    model.y_definition = pyo.Constraint(N, rule=y_definition)
    model.v_definition = pyo.Constraint(N, rule=lambda _, i: v[i] == q[i] + data.Mz(i, z))
    model.z_or_y = exclusive(P, z, y)
    model.u_or_v = exclusive(P, u, v)
    return model


def restate(model: Model, data: Data) -> None:
    """State that the objective is not negative, which the linear relaxation does not know."""
    if any(data.q):
        model.floor = pyo.Constraint(expr=model.objective.expr >= 0)
    model.w = pyo.Reference(model.v)
