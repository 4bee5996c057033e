"""The mixed-integer linear program (MILP) of Júdice, Faustino and Ribeiro (2002), section 2.

It comes from the MIBLP by the reformulation-linearization technique: multiply each constraint by
x_k and by 1 - x_k, then write y_kj for x_k z_j.
"""

import pyomo.environ as pyo

from lcpform.formulations.data import Data, Expression, Model, minimize


def build(data: Data) -> Model:
    """
    minimize    the sum over i of q_i x_i + (M y_i)_i
    subject to  (M y_k)_i + q_i x_k >= 0                     times_x[k, i]
                (Mz)_i + q_i >= (M y_k)_i + q_i x_k          times_one_minus_x[k, i]
                0 <= y_kj <= z_j                             y_below_z[k, j]
                y_jj = z_j                                   diagonal[j]
                x_k in {0, 1}

    Here y_k is row k of y. Every solution of the LCP gives the optimum 0. The converse needs a
    bounded feasible set: otherwise y_k can differ from x_k z by a direction of recession.
    """
    model = data.model("rlt")
    N, P = model.N, model.P
    model.x = pyo.Var(P, domain=pyo.Binary)
    model.y = pyo.Var(P, N, domain=lambda _, k, j: data.domain(j))
    q, x, z = data.q, model.x, model.z
    y = {k: [model.y[k, j] for j in N] for k in P}
    w = [data.Mz(i, z) + q[i] for i in N]

    def x_times_w(k: int, i: int) -> Expression:
        return data.Mz(i, y[k]) + q[i] * x[k]

    model.objective = minimize(x_times_w(i, i) for i in P)
    model.times_x = pyo.Constraint(P, N, rule=lambda _, k, i: data.at_least(i, x_times_w(k, i), 0))
    model.times_one_minus_x = pyo.Constraint(
        P, N, rule=lambda _, k, i: data.at_least(i, w[i] - x_times_w(k, i), 0)
    )
    model.y_below_z = pyo.Constraint(P, P, rule=lambda _, k, j: y[k][j] <= z[j])
    model.diagonal = pyo.Constraint(P, rule=lambda _, j: y[j][j] == z[j])
    if not data.pairs:  # with no x_k to multiply by, the equations stand as they are
        data.add_feasibility(model)
    return model
