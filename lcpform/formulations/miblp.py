"""The mixed-integer bilinear program (MIBLP) of Júdice, Faustino and Ribeiro (2002), section 2."""

import pyomo.environ as pyo

from lcpform.formulations.data import Data, Model, minimize


def build(data: Data) -> Model:
    """
    minimize    the sum over i of (1 - x_i) z_i + x_i (q + Mz)_i
    subject to  Mz >= -q            feasibility
                z >= 0
                x_i in {0, 1}
    """
    model = data.model("miblp")
    model.x = pyo.Var(model.P, domain=pyo.Binary)
    data.add_feasibility(model)
    q, x, z = data.q, model.x, model.z
    model.objective = minimize((1 - x[i]) * z[i] + x[i] * (q[i] + data.Mz(i, z)) for i in model.P)
    return model
