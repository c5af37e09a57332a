"""How often a method's 95% intervals hold the answers of random models, and how often it warns.

Each estimate is appended to `--log` as a line of JSON, so the same command goes on where it was stopped. `--near 0.01
--method mc` checks the answers themselves. Exits 1 unless 93% of the unwarned intervals cover and none is beyond 5
standard errors.
"""

import argparse
import functools
import json
import math
import multiprocessing
import statistics
import sys
import tempfile
import time
import warnings
from pathlib import Path

from measuring import row, table
from random_models import FAMILIES, generate

import pycomp as pc
from pycomp.estimators.default import Auto

LEAST_COVERAGE, LARGEST_GAP = 0.93, 5


@functools.cache
def warm_up(method: str) -> None:
    """Loading the engine counts against no model."""
    pc.estimate(pc.systems.load("heated-room"), method, runs=2000, seed=0, workers=1, progress=False)


def attempt(options: argparse.Namespace, seed: int) -> dict:
    family, plant, answer, accuracy = generate(seed, options.near)
    line = {"seed": seed, "family": family, "kind": plant.name, "answer": answer}
    warnings.simplefilter("ignore", pc.ModelWarning)
    warm_up("auto" if options.method == "sampled" else options.method)
    goal = {"relative_error": options.goal, "max_seconds": options.max_seconds, "confirm": not options.unconfirmed}
    started = time.process_time()
    try:
        method = Auto(exact=False) if options.method == "sampled" else options.method
        result = pc.estimate(plant, method, seed=seed, workers=1, progress=False, **goal)
    except pc.PycompError as refusal:
        return {**line, "warnings": [f"Refused: {refusal}"], "seconds": time.process_time() - started}
    (low, high), slack = result.interval, accuracy * answer
    return {
        **line,
        "method": result.method,
        "ratio": result.probability / answer,
        "error": result.std_error / answer,
        "z": (result.probability - answer) / math.hypot(result.std_error, slack),
        # The answer's own error widens the interval as an independent error would.
        "covered": -math.hypot(result.probability - low, slack)
        <= answer - result.probability
        <= math.hypot(high - result.probability, slack),
        "warnings": result.warnings,
        "runs": result.runs,
        "details": result.details,
        "seconds": time.process_time() - started,
    }


def summarize(name: str, lines: list[dict]) -> bool:
    """Print the row of these estimates, and return whether they pass."""
    trusted = [line for line in lines if not line["warnings"]]
    covered, gap = sum(line["covered"] for line in trusted), max((abs(line["z"]) for line in trusted), default=0)
    share = f"{covered} of {len(trusted)}" + (f", {covered / len(trusted):.1%}" if trusted else "")
    seconds = statistics.median(line["seconds"] for line in lines)
    row(name, len(lines), share, f"{gap:.1f}", f"{1 - len(trusted) / len(lines):.1%}", f"{seconds:.2f}")
    return covered >= LEAST_COVERAGE * len(trusted) and gap <= LARGEST_GAP


def describe(line: dict) -> str:
    figures = "{ratio:.3g} ± {error:.2g} of it, z {z:+.1f}".format(**line) if "z" in line else "no estimate"
    warning = "".join(f"; {text[:70]}" for text in line["warnings"][:1])
    return "{seed} {kind}, {answer:.2g}: {0}, {seconds:.1f} s{1}".format(figures, warning, **line)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto", help="a method, or 'sampled': the default without the exact solver")
    parser.add_argument(
        "--seeds", nargs=2, type=int, default=[4000, 4300], metavar=("FIRST", "END"), help="END is left out"
    )
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--goal", type=float, default=0.05, help="the relative error asked for")
    parser.add_argument("--max-seconds", type=float, default=60)
    parser.add_argument("--unconfirmed", action="store_true", help="passes confirm=False")
    parser.add_argument("--near", type=float, help="makes every answer about this")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--log", type=Path, help="by default a new temporary file")
    options = parser.parse_args()
    log = options.log or Path(tempfile.mkdtemp(), "coverage.jsonl")
    settings = [options.method, options.goal, options.max_seconds, options.unconfirmed, options.near]
    logged = map(json.loads, log.read_text().splitlines() if log.exists() else ())
    seeds = [seed for seed in range(*options.seeds) if FAMILIES[seed % len(FAMILIES)] in options.families]
    lines = {line["seed"]: line for line in logged if line["settings"] == settings and line["seed"] in seeds}
    with multiprocessing.Pool(options.jobs) as pool, log.open("a") as file:
        for line in pool.imap_unordered(functools.partial(attempt, options), [s for s in seeds if s not in lines]):
            lines[line["seed"]] = line
            print(json.dumps({**line, "settings": settings}), file=file, flush=True)
            print(describe(line), file=sys.stderr)
    titles = "Family", "Models", "Unwarned intervals that cover", "Largest gap, in standard errors", "Warned"
    table(f"{options.method}, asked for {100 * options.goal:g}%; logged in {log}", *titles, "Median CPU, s")
    for family in FAMILIES:
        if own := [line for line in lines.values() if line["family"] == family]:
            summarize(family, own)
    return int(not summarize("All", list(lines.values())))


if __name__ == "__main__":
    sys.exit(main())
