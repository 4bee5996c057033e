"""All equilibria of random games, by lcpform.equilibria and by lrsnash (from lrslib).

    python experiments/games.py

lrsnash works in exact arithmetic and lcpform in floating point. lrsnash is charged the CPU time of
its process, and lcpform that of its call, once compiled. Differing answers give exit status 1.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from fractions import Fraction
from pathlib import Path

import numpy as np

import lcpform


def lrsnash(A, B):
    """The seconds taken, and each equilibrium as one row (x, y)."""
    rows = [A.shape, *A, *B]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "game"
        path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
        started, before = time.perf_counter(), sum(os.times()[2:4])
        output = subprocess.check_output(
            ["lrsnash", path.name], cwd=folder, encoding="utf-8", stderr=subprocess.STDOUT
        )
        # Windows does not count the CPU time of child processes.
        seconds = sum(os.times()[2:4]) - before or time.perf_counter() - started
    # Each strategy of player 1 follows the strategies of player 2 that it makes a pair with.
    found, replies, player = [], [], "1"
    for words in map(str.split, output.splitlines()):
        if words[:1] not in (["1"], ["2"]):
            continue
        strategy = [float(Fraction(word)) for word in words[1:-1]]
        if words[0] == "1":
            found += [strategy + reply for reply in replies]
        else:
            replies = [*replies, strategy] if player == "2" else [strategy]
        player = words[0]
    return seconds, np.array(found)


def ours(A, B):
    started = time.process_time()
    found = lcpform.equilibria(A, B)
    return time.process_time() - started, np.array([np.concatenate(pair) for pair in found])


def same(found, expected):
    close = abs(found[:, None] - expected).max(axis=2) < 1e-9
    return bool((close.sum(axis=0) == 1).all() and (close.sum(axis=1) == 1).all())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=15, help="strategies for each player (15)")
    parser.add_argument("--games", type=int, default=10, help="how many games (10)")
    parser.add_argument("--largest", type=int, default=99, help="payoffs are 0 to this (99)")
    given = parser.parse_args()
    if not shutil.which("lrsnash"):
        parser.error("lrsnash is not installed: on Debian it is in the package lrslib")
    ours(np.eye(2), np.eye(2))  # compiles
    print("seed  equilibria  lrsnash (s)  lcpform (s)  ratio  answers")
    ratios, agreed = [], []
    for seed in range(given.games):
        shape = (2, given.size, given.size)
        A, B = np.random.RandomState(seed).randint(0, given.largest + 1, shape)
        (theirs, expected), (seconds, found) = lrsnash(A, B), ours(A, B)
        ratios.append(theirs / seconds)
        agreed.append(same(found, expected))
        print(
            f"{seed:4}{len(expected):12}{theirs:13.3f}{seconds:13.4f}{ratios[-1]:7.0f}  "
            + ("same" if agreed[-1] else "DIFFERENT")
        )
    print(
        f"median ratio {statistics.median(ratios):.0f}, least {min(ratios):.0f}; "
        "lrsnash works in exact arithmetic, lcpform in floating point"
    )
    return int(not all(agreed))


if __name__ == "__main__":
    sys.exit(main())
