"""lcpform's `auto` beside SCIP, Gurobi and QuantEcon, on the same instances in one run.

    python experiments/benchmark.py [--seeds 5] [PART ...]

Gurobi (gurobipy) and QuantEcon are used if they are installed. The seeds begin at 0: the rules of
`auto` were tuned on seeds from 100. The output is Markdown.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean, median

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
import peers
from peers import Answer

import lcpform
from lcpform import LCP

LIMIT = 10.0
GENERAL = [
    *[("form1-nsd", 152), ("form2", 152), ("form3", 150), ("prob8", 60)],
    *[("sherali-nd", 100), ("sherali-nd", 200)],
    *[("sherali-ind", 50), ("sherali-ind", 100), ("sherali-ind", 150)],
    *[("unplanted", 40), ("unplanted", 60), ("cyclic", 100), ("parity", 22)],
]
HARD = [("unplanted", 80), ("prob8", 200)]
HARD += [(form, 1002) for form in ("form1-nsd", "form1-ind", "form2", "form3")]
Solver = Callable[[LCP, float], Answer]


def ours(problem: LCP, limit: float) -> Answer:
    """The whole call, from the arrays to the checked result."""
    started = time.perf_counter()
    result = lcpform.solve(problem.M, problem.q, time_limit=limit)
    seconds = time.perf_counter() - started
    return seconds, result.z is not None if result.status.is_verdict else None, result.z


def timed(solver: Solver, problem: LCP) -> Answer:
    """A run that takes only milliseconds is repeated, and its median time is taken."""
    runs = [solver(problem, LIMIT)]
    while len(runs) < 101 and sum(run[0] + 3e-4 for run in runs) < 0.05:
        runs.append(solver(problem, LIMIT))
    return median(run[0] for run in runs), *runs[0][1:]


def race(family: str, n: int, seeds: int, solvers: list[Solver]) -> list[float]:
    """The median seconds of each solver. Every answer is checked, and any fault is printed."""
    seconds = []
    for seed in range(seeds):
        problem = lcpform.generate(family, n, seed)
        answers = [timed(solver, problem) for solver in solvers]
        for solver, (_, solvable, z) in zip(solvers, answers, strict=True):
            # The peers work to absolute tolerances of 1e-6, so they are held to no more than that.
            if solvable and np.abs(np.minimum(z, problem.q + problem.M @ z)).max() > 1e-4:
                print(f"{problem.name}: {solver.__name__} gave a wrong z", file=sys.stderr)
        if {answer[1] for answer in answers} >= {True, False}:
            raise SystemExit(f"{problem.name}: the verdicts conflict")
        seconds.append([LIMIT if verdict is None else spent for spent, verdict, _ in answers])
    return [median(column) for column in zip(*seconds, strict=True)]


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def figure(number: float) -> str:
    return np.format_float_positional(number, 3, fractional=False, trim="-")


def milliseconds(seconds: float) -> str:
    return "limit" if seconds >= LIMIT else figure(1000 * seconds)


def general(seeds: int) -> None:
    rivals = [peer for peer in (peers.gurobi, peers.scip) if peers.installed(peer)]
    heading("Family", "lcpform, ms", *(f"{peer.__name__}, ms" for peer in rivals), "Times faster")
    ratios = {}
    for family, n in GENERAL:
        own, *others = race(family, n, seeds, [ours, *rivals])
        ratios[family, n] = min(others) / own
        row(f"`{family}` {n}", *map(milliseconds, (own, *others)), figure(ratios[family, n]))
    mean = geometric_mean(ratio for (family, _), ratio in ratios.items() if family != "parity")
    print(f"\nGeometric mean, `parity` aside: {figure(mean)} times faster than the better peer.")


def definite(seeds: int) -> None:
    rivals = [peers.quantecon] if peers.installed(peers.quantecon) else []
    heading("Family", "lcpform, ms", *["QuantEcon, ms", "Times faster"] * len(rivals))
    for peer in rivals:
        peer(lcpform.generate("definite", 10), LIMIT)  # compiles it
    for n in (10, 100, 1000):
        own, *others = race("definite", n, seeds, [ours, *rivals])
        ratios = [figure(other / own) for other in others]
        row(f"`definite` {n}", *map(milliseconds, (own, *others)), *ratios)


_ALONE = """
import json, sys, lcpform
from pathlib import Path
family, n, seeds = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
lcpform.solve(lcpform.generate(family, min(n, 2502 if family == "obstacle" else 22)))
seconds, verdicts, megabytes = [], 0, "-"
for seed in range(seeds):
    problem = lcpform.generate(family, n, seed)
    result = lcpform.solve(problem, time_limit=600)
    verdicts += result.status.is_verdict
    seconds.append(result.seconds)  # which leaves out the compiling of a late stage
# Linux alone gives this. The portable getrusage starts from the parent's peak.
if (status := Path("/proc/self/status")).exists():
    megabytes = int(status.read_text().partition("VmHWM:")[2].split()[0]) // 1024
print(json.dumps([seconds, verdicts, megabytes]))
"""


def large(seeds: int) -> None:
    """Each in a process of its own, for its peak memory."""
    heading("Family", "Verdicts", "Median, s", "Slowest, s", "Peak memory, MB")
    for family, n in HARD + [("obstacle", 10**power) for power in (4, 5, 6)]:
        command = [sys.executable, "-c", _ALONE, family, str(n), str(seeds)]
        seconds, verdicts, megabytes = json.loads(subprocess.check_output(command))
        times = figure(median(seconds)), figure(max(seconds))
        row(f"`{family}` {n:,}", f"{verdicts} of {seeds}", *times, megabytes)


def startup(seeds: int) -> None:
    def run(*arguments: str, **environment: str) -> float:
        started = time.perf_counter()
        command = [sys.executable, *arguments]
        subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
        return time.perf_counter() - started

    heading("Work", "First time, s", "Afterwards, s")
    for arguments in ("--help", "solve definite:10", "solve form2:22", "compare form2:22"):
        with tempfile.TemporaryDirectory() as cache:
            command = ["-m", "lcpform", *arguments.split()]
            first, *later = (run(*command, NUMBA_CACHE_DIR=cache) for _ in range(seeds + 1))
        row(f"`lcpform {arguments}`", figure(first), figure(median(later)))
    row("`import lcpform`", "", figure(median(run("-c", "import lcpform") for _ in range(seeds))))
    murty = lcpform.read(Path(__file__).parent.parent / "tests/cases/murty-exponential-40.json")
    ours(murty, LIMIT)
    row("`solve` on Murty's exponential example of order 40", "", figure(timed(ours, murty)[0]))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (general, definite, large, startup)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    if not set(given.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    for family, n in [("definite", 10), ("definite", 200), ("prob8", 20), ("form3", 22)]:
        lcpform.solve(lcpform.generate(family, n))  # compiles lcpform
    for name in given.parts or parts:
        parts[name](given.seeds)
