"""The bilinear program (BLP) of Júdice, Faustino and Ribeiro (2002), section 2."""

import pyomo.environ as pyo

from lcpform.formulations.data import Data, Model, minimize


def build(data: Data) -> Model:
    """
    minimize    q'x + e'z + x'(M - I)z
    subject to  Mz >= -q            feasibility
                z >= 0
                0 <= x <= e
    """
    model = data.model("blp")
    model.x = pyo.Var(model.P, bounds=(0, 1))
    data.add_feasibility(model)
    q, x, z = data.q, model.x, model.z
    model.objective = minimize(q[i] * x[i] + z[i] + x[i] * (data.Mz(i, z) - z[i]) for i in model.P)
    return model


def restate(model: Model, data: Data) -> None:
    """Write the same objective as the sum of (1 - x_i) z_i + x_i w_i, with w = q + Mz >= 0.

    A global solver bounds each product x_i z_j on its own. Where z is unbounded those bounds add
    up to minus infinity at every node. In this form no term can be negative.
    """
    model.feasibility.deactivate()
    data.add_slack(model)
    x, z, w = model.x, model.z, model.w
    model.objective.expr = pyo.quicksum((1 - x[i]) * z[i] + x[i] * w[i] for i in model.P)
