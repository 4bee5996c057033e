"""Problems and comparisons that the tests of the file formats share."""

import numpy as np
import pytest
from scipy.sparse import csr_array

import lcpform

M = [[2.5, -1, 0], [0.125, 3, -0.001], [1, 0, 4]]
q = [-1, 2, -1500.5]
PLAIN = lcpform.LCP(M, q)
NAMES = {"name": "Büro 1", "z_names": ["x 1", "größe", "y"], "w_names": ["row A", "b", "c"]}
NAMED = lcpform.LCP(M, q, **NAMES)
SPARSE = lcpform.LCP(csr_array(M), q, **NAMES)
MIXED = lcpform.LCP(M, q, [0, 2], **NAMES)


def data(problem):
    matrix = problem.M.toarray() if hasattr(problem.M, "toarray") else problem.M
    return np.asarray(matrix).tolist(), problem.q.tolist(), problem.free


def everything(problem):
    return data(problem), problem.name, problem.z_names, problem.w_names


def saved(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def refusal(path):
    """The message with which a file is refused."""
    with pytest.raises(lcpform.LCPError) as caught:
        lcpform.read(path)
    message = str(caught.value)
    assert path.name in message and message.isprintable()
    return message
