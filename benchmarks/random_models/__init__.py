"""Random models whose probability of failure is computed without pycomp: `generate(seed)`.

Seeds below 4000 are for developing methods, and those from 4000 for measuring them.
"""

import hashlib
import json
import math
import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pycomp as pc

from . import chains, damage, hybrids, timers
from .routes import Draws, Route, Site
from .solvers import Answer, Unsuitable

KINDS = {"chain": chains.KINDS, "hybrid": hybrids.KINDS, "timers": timers.KINDS, "damage": damage.KINDS}
FAMILIES = (*KINDS, "union")
WORST_ACCURACY = 0.003

_HORIZONS = (1.0, 24.0, 100.0, 720.0, 2000.0, 8760.0, 87600.0)
_SEVERITIES = (3e-4, 30.0)  # beyond these, rates and limits are no longer those of a real plant
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_CACHE = Path(tempfile.gettempdir(), f"pycomp-random-models-{os.getuid()}", hashlib.sha256(_SOURCES).hexdigest()[:12])


class Case(NamedTuple):
    """`accuracy` bounds the relative error of `answer`. The system's name tells its kind within the family."""

    family: str
    system: pc.System
    answer: float
    accuracy: float


def generate(seed: int, near: float | None = None) -> Case:
    """The model of this seed. Families take turns; the answer is from 1e-10 to 1e-4, or about `near`."""
    family, file = FAMILIES[seed % len(FAMILIES)], _CACHE / f"{seed}-{near}.json"
    attempt, severities, answers = json.loads(file.read_text()) if file.exists() else _solve(seed, family, near, file)
    draws, horizon, routes, _ = _draw(seed, attempt, family, near)
    plant = pc.System(" or ".join(route.kind for route in routes), horizon=horizon)
    conditions = [
        route.build(Site(plant, prefix), severity)
        for route, severity, prefix in zip(routes, severities, ("", "other_"), strict=False)
    ]
    if len(routes) > 1 and draws.chance(0.4):
        plant.fails_when(lambda: conditions[0]() | conditions[1]())
    elif len(routes) > 1 or not routes[0].by_needs:
        for number, condition in enumerate(conditions):
            plant.fails_when(condition, name=f"event{number}")
    answer = -math.expm1(sum(math.log1p(-probability) for probability, _ in answers))
    return Case(family, plant, answer, max(accuracy for _, accuracy in answers))


def _draw(seed: int, attempt: int, family: str, near: float | None) -> tuple[Draws, float, list[Route], list[float]]:
    """Independent routes to failure, and the probability wanted of each. Only their details vary with `attempt`."""
    draws = Draws([seed])
    horizon, wanted, share = draws.pick(*_HORIZONS), draws.scale(1e-10, 1e-4), draws.uniform(0.1, 0.9)
    if family == "union":
        hard = draws.pick(damage.KINDS, damage.KINDS, hybrids.KINDS, timers.KINDS)
        kinds, shares = [draws.pick(*hard), draws.pick(*chains.EASY)], [share, 1 - share]
    else:
        kinds, shares = [draws.pick(*KINDS[family])], [1.0]
    draws = Draws([seed, attempt + 1])
    return draws, horizon, [kind(draws, horizon) for kind in kinds], [(near or wanted) * share for share in shares]


def _solve(seed: int, family: str, near: float | None, file: Path) -> tuple[int, list[float], list[Answer]]:
    for attempt in range(1000):
        _, _, routes, targets = _draw(seed, attempt, family, near)
        try:
            severities = [_severity(route, target) for route, target in zip(routes, targets, strict=True)]
            answers = [route.solve(severity, True) for route, severity in zip(routes, severities, strict=True)]
        except Unsuitable:
            continue
        if all(accuracy <= max(WORST_ACCURACY, near or 0) for _, accuracy in answers):
            file.parent.mkdir(parents=True, exist_ok=True)
            draft = file.with_suffix(f".{os.getpid()}")
            draft.write_text(json.dumps([attempt, severities, answers]))
            draft.replace(file)
            return attempt, severities, answers
    raise RuntimeError(f"No model of seed {seed} could be solved.")


def _severity(route: Route, target: float) -> float:
    """The severity that brings the route within a factor of 1.5 of `target`, by secants in logarithms."""
    here, slope, last = 0.0, 4.0, None
    for _ in range(10):
        miss = math.log(max(route.solve(math.exp(here), False)[0], 1e-300) / target)
        if abs(miss) < math.log(1.5):
            return math.exp(here)
        if last:
            if here == last[0]:
                break
            slope = max((miss - last[1]) / (here - last[0]), 0.3)
        last = here, miss
        here = float(np.clip(here - np.clip(miss / slope, -4, 2), *np.log(_SEVERITIES)))
    raise Unsuitable
