"""How often the default method's 95% intervals hold the exact answer, on unlike systems.

Usage: python benchmarks/calibration.py [--seeds 200] [--method auto]. Exits 1 if a coverage is below 91%.
"""

import argparse
import importlib
import math
import statistics
import sys
from pathlib import Path

from measuring import row, table

import pycomp as pc

GOALS = {"2,000 runs": {"runs": 2000}, "5% error": {"relative_error": 0.05}}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    table(f"Coverage over {options.seeds} seeds", "System", "p", *GOALS, "sigma/p", "Mean / exact", "Warned")
    worst = 1.0
    for name, build in importlib.import_module("exact_systems").CALIBRATION.items():
        system, answer = build()
        # Each goal has seeds of its own, so that the two columns are independent.
        studies = [
            [pc.estimate(system, options.method, seed=seed, **goal) for seed in range(first, first + options.seeds)]
            for first, goal in zip((0, options.seeds), GOALS.values(), strict=True)
        ]
        coverage = [sum(r.interval[0] <= answer <= r.interval[1] for r in study) / len(study) for study in studies]
        ratios = [result.probability / answer for result in studies[0]]
        mean = f"{statistics.mean(ratios):.4f} ± {statistics.stdev(ratios) / math.sqrt(len(ratios)):.4f}"
        warned = sum(bool(result.warnings) for study in studies for result in study)
        spread = f"{statistics.stdev(ratios) * math.sqrt(2000):.2f}"
        row(name.replace("_", " "), f"{answer:.2g}", *(f"{share:.1%}" for share in coverage), spread, mean, warned)
        worst = min(worst, *coverage)
    return int(worst < 0.91)


if __name__ == "__main__":
    sys.exit(main())
