"""The quadratic program (QP) of Júdice, Faustino and Ribeiro (2002), section 2."""

from lcpform.formulations.data import Data, Model, minimize


def build(data: Data) -> Model:
    """
    minimize    z'w
    subject to  w - Mz = q          w_definition
                z >= 0, w >= 0
    """
    model = data.model("qp")
    data.add_slack(model)
    model.objective = minimize(model.z[i] * model.w[i] for i in model.P)
    return model
