"""Imports point one way, and heavy libraries wait until they are needed."""

import ast
import subprocess
import sys

import pytest
from oracle import ROOT

# A part may import those before it, and none after.
LAYERS = """
    problem result clock compiled scaling task certificates pivoting proving methods enumeration
    applications families formats formulations harness explain cli __main__
""".split()  # noqa: SIM905
PACKAGE = ROOT / "lcpform"
HEAVY = {"numba", "scipy", "pyomo", "networkx", "flint", "matplotlib", "distributed", "highspy"}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = ((prefix + alias.name).split(".") for alias in node.names)
            yield from (name[1] for name in names if name[0] == "lcpform" and len(name) > 1)


def test_imports_point_one_way():
    backward = [
        f"{path.relative_to(PACKAGE)} imports {part}"
        for path in PACKAGE.rglob("*.py")
        if (own := path.relative_to(PACKAGE).parts[0].removesuffix(".py")) != "__init__"
        for part in imported_parts(path)
        if part not in LAYERS[: LAYERS.index(own) + 1]
    ]
    assert backward == []


@pytest.mark.parametrize(
    "code",
    [
        "import lcpform; lcpform.LCP([[1]], [1]).is_solution([0])",
        "from lcpform.cli import main; main(['--help'])",
    ],
)
def test_no_heavy_library_is_imported_early(code):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()[-1]
    assert "lcpform" in loaded.split()
    assert HEAVY & set(loaded.split()) == set()
