"""Timing and tables, for the benchmarks of speed."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

Clock = Callable[[], float]
Work = Callable[[int], Any]

_CHUNK = 4096


class Pace(NamedTuple):
    """The best time for `runs` runs, and what they gave."""

    runs: int
    seconds: float
    outcome: Any

    @property
    def per_run(self) -> float:
        return self.seconds / self.runs


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def header(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def table(caption: str, *titles: str) -> None:
    print(f"\n{caption}")
    header(*titles)


def figure(value: float) -> str:
    """Three significant digits, with no exponent for large numbers."""
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"


def timed(action: Callable[..., Any], *arguments: Any, clock: Clock = time.process_time) -> tuple[float, Any]:
    started = clock()
    outcome = action(*arguments)
    return clock() - started, outcome


def runs_lasting(seconds: float, work: Work) -> int:
    """About how many runs take this long, beyond the set-up. The first call pays for any compilation."""

    def least(runs: int) -> float:
        return min(timed(work, runs)[0] for _ in range(2))

    set_up, runs = least(2), 4
    while (spent := least(runs) - set_up) < max(seconds / 8, set_up):
        runs *= 4
    return max(2, round(runs * seconds / spent))


def race(works: Mapping[str, tuple[Work, int]], repeats: int, clock: Clock = time.process_time) -> dict[str, Pace]:
    """The contenders take turns, so that a change in the machine's load falls on all of them."""
    paces: dict[str, list[Pace]] = {name: [] for name in works}
    for _ in range(repeats):
        for name, (work, runs) in works.items():
            paces[name].append(Pace(runs, *timed(work, runs, clock=clock)))
    return {name: min(each, key=lambda pace: pace.seconds) for name, each in paces.items()}


def race_for(seconds: float, works: Mapping[str, Work], repeats: int) -> dict[str, Pace]:
    return race({name: (work, runs_lasting(seconds, work)) for name, work in works.items()}, repeats)


def jumps_of(run: Any, runs: int) -> int:
    """The number of transitions in these runs of `run(first, count)`."""
    return sum(run(first, min(_CHUNK, runs - first)).jumps for first in range(0, runs, _CHUNK))


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def fresh_python(*arguments: str) -> str:
    """What a new interpreter prints."""
    return subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout
