"""Every built-in dynamic system, and every attachment, beside an answer that pycomp did not produce.

Run `python benchmarks/validation.py`; `--effort 0.01` makes a hundredth of the runs. Exits 1 if an estimate is more
than four standard errors from its answer.
"""

import argparse
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pycomp as pc
from pycomp import systems

PREPRINT = {"failure_rate": 0.0, "failure_slope": 0.003 / 5.5, "outside": -1.0}

# System, settings, event, the answer and its standard error, and the number of crude runs.
REFERENCES: list[tuple[str, dict[str, float], str | None, float, float, float]] = [
    ("heated-room", {}, None, 1.307e-5, 0.001e-5, 1e8),
    ("heated-room", PREPRINT, None, 1.241e-6, 0.001e-6, 1e8),
    ("two-heater-room", {}, None, 2.026e-5, 0.002e-5, 1e8),
    ("dam", {}, None, 8.113746e-5, 0.0, 1e8),
    ("spent-fuel-pool", {}, None, 5.007e-5, 0.001e-5, 1e8),
    ("heated-tank", {}, "dry-out", 0.0790, 0.0005, 1e6),
    ("heated-tank", {}, "overflow", 0.4379, 0.0005, 1e6),
    ("heated-tank", {}, "overheating", 0.1987, 0.0005, 1e6),
]


class Check(NamedTuple):
    label: str
    plant: pc.System
    answer: float
    error: float
    options: dict[str, Any]


def system_checks(effort: float) -> Iterator[Check]:
    for name, settings, event, answer, error, runs in REFERENCES:
        label = ", ".join(filter(None, [name, event, "as printed" if settings else None]))
        plant = systems.load(name, **settings)
        yield Check(label, plant, answer, error, {"method": "mc", "runs": round(runs * effort), "event": event})
        yield Check(label, plant, answer, error, {"runs": _accelerated_runs(effort), "event": event})


def attachment_checks(effort: float) -> Iterator[Check]:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from attached import CASES

    for label, (build, common, rare) in CASES.items():
        yield Check(label, *build(common), 0.0, {"method": "mc", "runs": round(1e6 * effort)})
        yield Check(f"{label}, rare", *build(rare), 0.0, {"runs": _accelerated_runs(effort)})


def _accelerated_runs(effort: float) -> int:
    return max(10_000, round(1e5 * effort))


def report(check: Check) -> bool:
    """Print the check's row, and return whether it agrees."""
    result = pc.estimate(check.plant, seed=1, **check.options)
    # A crude estimate from few failures understates its own error; the answer gives the true one.
    crude = math.sqrt(check.answer * (1 - check.answer) / result.runs)
    own = crude if check.options.get("method") == "mc" else result.std_error
    gap = (result.probability - check.answer) / (math.hypot(own, check.error) or 1e-9 * check.answer)
    print(
        f"| {check.label} | {check.answer:.4g} | {result.method} | {result.runs:,} | {result.probability:.4g} ± "
        f"{result.std_error:.2g} | {gap:+.1f} | {own * math.sqrt(result.runs) / check.answer:.3g} | "
        f"{len(result.warnings)} | {result.seconds:.1f} |",
        flush=True,
    )
    return abs(gap) <= 4


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies the numbers of runs")
    parser.add_argument("--only", default="", metavar="TEXT", help="only the cases whose names hold this")
    arguments = parser.parse_args()
    print("| Case | Answer | Method | Runs | Estimate | Gap, in standard errors | sigma/p | Warnings | Seconds |")
    print("|---|---|---|---|---|---|---|---|---|")
    checks = [*system_checks(arguments.effort), *attachment_checks(arguments.effort)]
    agreed = [report(check) for check in checks if arguments.only in check.label]
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
