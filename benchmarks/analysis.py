"""Reweighting against fresh estimates, and `compare` against exact answers.

Usage: python benchmarks/analysis.py [sweep | support | upgrades | grades | pool] [TRIALS].
Times are CPU times, on one worker.
"""

import functools
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measuring import row

import pycomp as pc
from pycomp import systems

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from standby_bank import bank, exact

RARE = {"wear": 1e-3, "rust": 1e-4, "gamma": 1e-3}
SETS, SETS_TIMED = 1_000, 20


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    started = time.process_time()
    return work(*arguments, **options), time.process_time() - started


def heading(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def sweep() -> None:
    """Every reweightable parameter of the pool varies at once. Some of the sets are estimated afresh, to scale up."""
    plant = systems.load("spent-fuel-pool")
    pc.estimate(plant, runs=1_000, seed=0, workers=1, keep=True)
    kept, keeping = timed(pc.estimate, plant, runs=10_000, seed=1, workers=1, keep=True)
    heading("Spread", "Supported", "Error", "Keep", "Sweep", "Afresh", "Over sweep", "Over both", "RMS z")
    for spread in (0.1, 0.2):
        random = np.random.default_rng(1)
        sets = {name: value * random.lognormal(0, spread, SETS) for name, value in kept.reweightable.items()}
        swept, sweeping = timed(kept.sweep, sets)
        errors, seconds, scores = swept.std_error / swept.probability, 0.0, []
        for k in range(SETS_TIMED):
            plant.set({name: values[k] for name, values in sets.items()})
            fresh, spent = timed(pc.estimate, plant, relative_error=errors[k], seed=2 + k, workers=1)
            seconds += spent * SETS / SETS_TIMED
            scores.append((fresh.probability - swept.probability[k]) / np.hypot(fresh.std_error, swept.std_error[k]))
        times = (f"{keeping:.2f} s", f"{sweeping:.2f} s", f"{seconds:.0f} s")
        ratios = (f"{seconds / sweeping:.0f}", f"{seconds / (keeping + sweeping):.0f}")
        quality = (f"{swept.supported.mean():.0%}", f"{np.median(errors):.2%}")
        row(f"{spread:.0%}", *quality, *times, *ratios, f"{np.sqrt(np.mean(np.square(scores))):.2f}")


def support() -> None:
    """How often intervals cover with and without a warning, when a third of the parameters move by random factors."""
    heading("Spread of log factor", "Supported", "Covered if so", "Beyond 4 errors if so", "Covered if not")
    cases = [(bank(3), "mc", 50_000), (bank(3, **RARE), "ais", 5_000)]
    kept = [pc.estimate(*case, seed=seed, workers=1, keep=True) for case in cases for seed in range(100)]
    random, count = np.random.default_rng(1), 10
    for spread in (0.3, 1, 3):
        scores, supported = [], []
        for result in kept:
            factors = np.exp(random.normal(0, spread, (12, count)) * (random.random((12, count)) < 1 / 3))
            moved = zip(result.reweightable.items(), factors, strict=True)
            sets = {name: np.minimum(x * by, 0.95 if "gamma" in name else np.inf) for (name, x), by in moved}
            swept = result.sweep(sets)
            answers = [exact({name: values[k] for name, values in sets.items()}) for k in range(count)]
            scores += list(abs(swept.probability - answers) / np.maximum(swept.std_error, 1e-300))
            supported += list(swept.supported)
        good, bad = np.array(scores)[supported], np.array(scores)[~np.array(supported)]
        covered = [f"{np.mean(each < 1.96):.1%}" if each.size else "" for each in (good, bad)]
        row(spread, f"{good.size} of {len(scores)}", covered[0], int(np.sum(good > 4)), covered[1])


def upgrades() -> dict[str, pc.System]:
    """Ten ways to improve one thing in a bank of three pumps."""
    factors = {
        "p0.wear": 0.85,
        "p1.wear": 0.7,
        "p2.wear": 0.75,
        "p1.rust": 0.5,
        "p2.rust": 0.5,
        "p1.gamma": 0.7,
        "p2.gamma": 0.7,
        "p0.repair_rate": 1.15,
        "p1.repair_rate": 1.2,
        "p2.repair_rate": 1.2,
    }
    values = bank(3, **RARE).parameters
    return {name: bank(3, {name: values[name] * factor}, **RARE) for name, factor in factors.items()}


def grades() -> dict[str, pc.System]:
    """Ten grades of the first pump, 3% apart in wear, in a bank whose failure is not rare."""
    return {f"grade {k}": bank(3, {"p0.wear": 0.1 * 1.03**k}) for k in (4, 7, 0, 9, 2, 5, 1, 8, 3, 6)}


def compare(designs: dict[str, pc.System], method: str, trials: str = "200") -> None:
    """Sampling apart may cost far more, so it gets a twentieth of the trials."""
    heading("Shared", "Right", "Lead of the best", "Runs", "Time", "Too close", "All intervals hold")
    answers = {name: exact(plant.parameters) for name, plant in designs.items()}
    best, second = sorted(answers, key=answers.__getitem__)[:2]
    lead = f"{answers[second] / answers[best] - 1:.1%}"
    for share, count in ((True, int(trials)), (False, max(1, int(trials) // 20))):
        made = [timed(pc.compare, designs, method, seed=seed, workers=1, share=share) for seed in range(count)]
        right, close = sum(each.best == best for each, _ in made), sum(each.too_close for each, _ in made)
        hold = sum(intervals_hold(each, answers) for each, _ in made)
        row("yes" if share else "no", f"{right} of {count}", lead, *cost(made), close, hold)


def pool(trials: str = "3") -> None:
    """Ten grades of the pool's first generator. The one that fails least must win."""
    designs = {f"grade {k}": systems.load("spent-fuel-pool") for k in range(10)}
    for k, plant in enumerate(designs.values()):
        plant.set({"G1.failure_rate": plant.parameters["G1.failure_rate"] * 1.05**k})
    heading("Shared", "Right", "Lead of the best", "Runs", "Time")
    for share in (True, False):
        made = [timed(pc.compare, designs, seed=seed, workers=1, share=share) for seed in range(int(trials))]
        right = sum(each.best == "grade 0" for each, _ in made)
        lead = np.mean([each.differences["grade 1"].value / each.results["grade 0"].probability for each, _ in made])
        row("yes" if share else "no", f"{right} of {trials}", f"{lead:.1%}", *cost(made))


def cost(made: list[tuple[Any, float]]) -> tuple[str, str]:
    runs, seconds = np.mean([(each.runs, spent) for each, spent in made], axis=0)
    return f"{runs:,.0f}", f"{seconds:.2f} s"


def intervals_hold(comparison: Any, answers: dict[str, float]) -> bool:
    pairs = [(comparison.difference(a, b).interval, answers[a] - answers[b]) for a in answers for b in answers]
    return all(low <= truth <= high for (low, high), truth in pairs)


if __name__ == "__main__":
    studies: dict[str, Callable[..., None]] = {
        "sweep": sweep,
        "support": support,
        "upgrades": functools.partial(compare, upgrades(), "auto"),
        "grades": functools.partial(compare, grades(), "mc"),
        "pool": pool,
    }
    for name in sys.argv[1:2] or studies:
        studies[name](*sys.argv[2:])
        print()
