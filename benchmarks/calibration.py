"""How often the default method's 95% intervals hold the exact answer, on unlike systems.

Usage: python benchmarks/calibration.py [--seeds 200] [--method auto] [--tables NAME...]
Exits 1 if a coverage is below 91%.
"""

import argparse
import importlib
import math
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path

from measuring import row, table
from references import ANSWERS

import pycomp as pc
from pycomp import systems

GOALS = {"2,000 runs": {"runs": 2000}, "5% error": {"relative_error": 0.05}}


def coverage(results: list[pc.Result], answer: float) -> float:
    return sum(result.interval[0] <= answer <= result.interval[1] for result in results) / len(results)


def mean_ratio(results: list[pc.Result], answer: float) -> str:
    ratios = [result.probability / answer for result in results]
    return f"{statistics.mean(ratios):.4f} ± {statistics.stdev(ratios) / math.sqrt(len(ratios)):.4f}"


def exact(options: argparse.Namespace) -> Iterator[float]:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    table(f"Coverage over {options.seeds} seeds", "System", "p", *GOALS, "sigma/p", "Mean / exact", "Warned")
    for name, build in importlib.import_module("exact_systems").CALIBRATION.items():
        system, answer = build()
        # Each goal has seeds of its own, so that the two columns are independent.
        studies = [
            [pc.estimate(system, options.method, seed=seed, **goal) for seed in range(first, first + options.seeds)]
            for first, goal in zip((0, options.seeds), GOALS.values(), strict=True)
        ]
        shares = [coverage(study, answer) for study in studies]
        warned = sum(bool(result.warnings) for study in studies for result in study)
        spread = statistics.stdev(result.probability / answer for result in studies[0]) * math.sqrt(2000)
        cells = (*(f"{share:.1%}" for share in shares), f"{spread:.2f}", mean_ratio(studies[0], answer))
        row(name.replace("_", " "), f"{answer:.2g}", *cells, warned)
        yield from shares


def references(options: argparse.Namespace) -> Iterator[float]:
    table(f"The default goal of 1%, over {options.seeds} seeds", "System", "Covered", "Mean / reference", "Warned")
    for name, answer in ANSWERS.items():
        results = [pc.estimate(systems.load(name), options.method, seed=seed) for seed in range(options.seeds)]
        share = coverage(results, answer)
        row(name, f"{share:.1%}", mean_ratio(results, answer), sum(bool(result.warnings) for result in results))
        yield share


def main() -> int:
    tables = {each.__name__: each for each in (exact, references)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    options = parser.parse_args()
    return int(min(share for name in options.tables for share in tables[name](options)) < 0.91)


if __name__ == "__main__":
    sys.exit(main())
