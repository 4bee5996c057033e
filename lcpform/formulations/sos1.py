"""The LCP with special ordered sets, as it is usually given to a general solver."""

from lcpform.formulations.data import Data, Model, exclusive, minimize


def build(data: Data) -> Model:
    """
    minimize    0
    subject to  w - Mz = q                              w_definition
                z >= 0, w >= 0
                at most one of z_i, w_i is not zero     z_or_w[i]
    """
    model = data.model("sos1")
    data.add_slack(model)
    model.z_or_w = exclusive(model.P, model.z, model.w)
    model.objective = minimize([])
    return model
