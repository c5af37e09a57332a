"""The speed of pycomp, beside single-purpose programs and the last release, all timed in the same run.

Times are CPU times on one core, and the least of several interleaved repeats, unless a table says otherwise.
Usage: python benchmarks/speed.py [--quick] [--only MODEL] [--tables NAME...]
"""

import argparse
import functools
import importlib
import math
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import plants
import vector_trial
from baselines import thermostat_room
from costs import Answer, Effort, jump_costs, plant_named, time_to
from measuring import (
    Pace,
    Work,
    children_seconds,
    figure,
    fresh_python,
    jumps_of,
    race,
    race_for,
    row,
    runs_lasting,
    table,
    timed,
)
from references import ANSWERS
from versions import RELEASE, Version

import pycomp as pc
from pycomp import systems
from pycomp.compiler.process import derive
from pycomp.engine.simulator import Simulator
from pycomp.native.random import stream_key
from pycomp.simulation.observing import observations

ROOM, THERMOSTAT, TANK, POOL = "heated-room", "thermostat-room", "heated-tank", "spent-fuel-pool"
NON_LINEAR = {TANK: 6, "reactor": 2.5, "thermal-network": 2.5}  # With the aim for pycomp's time over the loop's.
RACED = (ROOM, THERMOSTAT, POOL, *NON_LINEAR)
OBSERVED = ["room.temperature", "master.heat", "slave.heat"]
# Factors on the failure rates that make failure common enough for even the SciPy scripts to see it.
SCALES = {ROOM: 20.0, POOL: 20.0, "reactor": 20.0}
METHODS = ["auto", *(f"ais, {name}" for name in ("solved", "tree", "bc", "mps", "mcs")), "ensemble"]
METHODS += ["ips+m", "ips", "smc", "splitting", "mc"]
GOAL = 0.01
FULL, QUICK = Effort(0.4, 1.0, 3.0, 3, 300), Effort(0.1, 0.2, 0.5, 2, 30)


def scaled(name: str, scale: float) -> pc.System:
    if name == ROOM:
        return systems.load(name, failure_rate=0.0021 * scale, failure_slope=0.00015 * scale, gamma=0.01 * scale)
    if name == "reactor":
        return plants.reactor(scale)
    return systems.load(name, failure_scale=scale) if name == POOL else plant_named(name)


def crude(plant: pc.System, runs: int, workers: int = 1) -> Any:
    options: dict[str, Any] = {"runs": runs, "seed": 1, "workers": workers, "progress": False}
    if plant.name == THERMOSTAT:
        return pc.simulate(plant, times=thermostat_room.TIMES, observe=OBSERVED, **options)
    return pc.estimate(plant, "mc", max_runs=runs, **options)


def contenders(name: str, scale: float = 1.0) -> dict[str, Work]:
    baseline = importlib.import_module(f"baselines.{name.replace('-', '_')}")
    return {
        "pycomp": functools.partial(crude, scaled(name, scale)),
        "loop": lambda runs: baseline.loop(runs, np.random.default_rng(2), scale),
        "script": lambda runs: baseline.script(runs, np.random.default_rng(3), scale),
    }


def engine_alone(plant: pc.System) -> Work:
    """The calls that `crude` makes to the engine, with no tracing, threads or statistics."""
    observing = plant.name == THERMOSTAT
    simulator = Simulator(derive(plant, None, observations(plant, OBSERVED) if observing else None))
    options = {"times": thermostat_room.TIMES, "outputs": ["integrals", "counts"]} if observing else {}
    return functools.partial(jumps_of, functools.partial(simulator.run, stream_key(1), **options))


def speed(names: list[str], effort: Effort) -> None:
    titles = ("pycomp", "numba loop", "SciPy script", "pycomp's time / loop's", "Jumps in a run", "ns a jump")
    table("Crude runs a second. A jump is one component's transition.", "Model", *titles, "Of which in the engine")
    for name in names:
        works = contenders(name) | {"engine": engine_alone(plant_named(name))}
        paces = race_for(effort.timing, works, effort.repeats)
        ours, loop, script, engine = (pace.per_run for pace in paces.values())
        jumps = paces["engine"].outcome / paces["engine"].runs
        figures = (1 / ours, 1 / loop, 1 / script, ours / loop, jumps, 1e9 * ours / jumps, 1e9 * engine / jumps)
        row(name, *map(figure, figures))


def estimates(pace: Pace) -> np.ndarray:
    """`[mean or standard error, quantity]`: the probability of failure, or all that the thermostat room observes."""
    outcome = pace.outcome
    if isinstance(outcome, pc.Result):
        return np.array([[outcome.probability], [outcome.std_error]])
    if not isinstance(outcome, np.ndarray):
        return np.array(
            [np.ravel([each[name] for name in OBSERVED], "F") for each in (outcome.mean, outcome.std_error)]
        )
    mean, square = (outcome.reshape(2, -1) if outcome.ndim > 1 else np.full((2, 1), outcome.sum())) / pace.runs
    return np.array([mean, np.sqrt(np.maximum(square - mean**2, 0) / pace.runs)])


def answers(names: list[str], effort: Effort) -> None:
    caption = "The three programs' answers, and the largest gap from pycomp's over all that is estimated."
    table(caption, "Model", "Quantity", "pycomp", "numba loop", "SciPy script", "Gaps in standard errors")
    for name in names:
        for scale in sorted({1.0, SCALES.get(name, 1.0)}):
            paces = race_for(2 * effort.timing, contenders(name, scale), 1)
            ours, *others = found = [estimates(pace) for pace in paces.values()]
            # A baseline with few runs may see no failure, so its own error says nothing: pycomp's spread stands in.
            spreads = [ours[1] * math.sqrt(1 + paces["pycomp"].runs / paces[each].runs) for each in ("loop", "script")]
            varying = ours[1] > 1e-9
            gaps = [
                f"{np.max(np.abs(other[0] - ours[0])[varying] / spread[varying]):.1f}" if varying.any() else "n/a"
                for other, spread in zip(others, spreads, strict=True)
            ]
            quantity, place = ("T at 100 h", -3) if name == THERMOSTAT else ("probability", 0)
            cells = [
                f"{mean[place]:.4g} ± {error[place]:.2g}" if mean[place] else f"none in {pace.runs:,} runs"
                for (mean, error), pace in zip(found, paces.values(), strict=True)
            ]
            row(name + (f", failures × {scale:g}" if scale != 1 else ""), quantity, *cells, ", ".join(gaps))


def accuracy(names: list[str], effort: Effort) -> None:
    caption = "The largest error against a closed-form replay of the same failures and repairs."
    table(caption, "Model", "Runs", "pycomp, °C", "pycomp, powers", "SciPy script, °C")
    plant, times = systems.load(THERMOSTAT), thermostat_room.TIMES
    exact, errors = np.empty((times.size, 3)), []
    for seed in range(effort.replays):
        events = pc.replay(plant, seed=seed, times=[0]).events
        changes = [
            np.array([*(e.time for e in events if e.component == heater and "broken" in (e.source, e.target)), np.inf])
            for heater in ("master", "slave")
        ]
        thermostat_room.replay(*changes, exact)
        history = pc.simulate(plant, 1, times, OBSERVED, seed, workers=1, progress=False)
        ours = np.abs(np.column_stack([history.mean[name] for name in OBSERVED]) - exact)
        scripted = np.abs(thermostat_room.scripted_replay(*changes) - exact)
        errors.append([ours[:, 0].max(), ours[:, 1:].max(), scripted[:, 0].max()])
    row(*names, f"{effort.replays:,}", *(f"{error:.2g}" for error in np.max(errors, axis=0)))


def bias(names: list[str], effort: Effort) -> None:
    table("The cost of a jump under a fitted bias.", "Model", "Method", "Jumps in a run", "ns a jump", "Over crude")
    for name in names:
        costs = jump_costs(name, ["mc", "auto", "ais, bc", "ais, mps"], effort)
        for label, (jumps, cost) in costs.items():
            row(name, label, *map(figure, (jumps, cost, cost / costs["mc"][1])))


def threads(names: list[str], effort: Effort) -> None:
    table("Crude runs a second of wall time.", "Model", "One thread", "Two threads", "Ratio")
    for name in names:
        one, two = (functools.partial(crude, plant_named(name), workers=workers) for workers in (1, 2))
        runs = runs_lasting(2 * effort.timing, one)
        paces = race({"one": (one, runs), "two": (two, runs)}, effort.repeats, time.perf_counter)
        alone, together = (1 / pace.per_run for pace in paces.values())
        row(name, *map(figure, (alone, together, together / alone)))


def seconds_cell(answer: Answer) -> str:
    if not math.isfinite(answer.seconds):
        return "no failure seen"
    return figure(answer.seconds) + " *" * answer.extrapolated


def methods(names: list[str], effort: Effort) -> None:
    caption = f"Time to a relative error of {GOAL:.0%}, with set-up. * is extrapolated from the runs shown."
    table(caption, "Model", "Method", "Seconds", "Runs", "Estimate / answer", "Warnings")
    for name in names:
        for label in METHODS:
            try:
                answer = time_to(name, label, GOAL, effort)
            except pc.InputError as refusal:
                row(name, label, "does not apply", "", "", refusal)
                continue
            ratio = f"{answer.probability / ANSWERS[name]:.3f} ± {answer.std_error / ANSWERS[name]:.3f}"
            row(name, label, seconds_cell(answer), f"{answer.runs:,}", ratio, answer.warnings)


def vectors(_: list[str], effort: Effort) -> None:
    table("The reactor's Taylor series alone, in its loop.", "Runs at once", "ns a series", "Gain")
    paces = race_for(effort.timing / 2, {"1": vector_trial.one_by_one, "4": vector_trial.together}, effort.repeats)
    np.testing.assert_allclose(paces["4"].outcome, paces["1"].outcome, rtol=1e-9)
    for label, pace in paces.items():
        row(label, figure(1e9 * pace.per_run), figure(paces["1"].per_run / pace.per_run))


def targets(_: list[str], effort: Effort) -> None:
    table(f"Beside the release {RELEASE}. * is extrapolated.", "Work", "Release", "Now", "Now / release", "Aim")

    def compare(work: str, figures: list[Any], aim: str) -> None:
        values = [each.seconds if isinstance(each, Answer) else each for each in figures]
        cells = [seconds_cell(each) if isinstance(each, Answer) else figure(each) for each in figures]
        row(work, *cells, figure(values[1] / values[0]), aim)

    with tempfile.TemporaryDirectory() as folder:
        both = [Version(Path(folder, "release"), RELEASE), now := Version(Path(folder, "now"))]
        walls, cpus = zip(*(version.first_command() for version in both), strict=True)
        compare("The first `pycomp estimate heated-room`, wall seconds", list(walls), "A third")
        compare("The same, CPU seconds", list(cpus), "")
        questions = [*((ROOM, label) for label in METHODS), (TANK, "mc"), ("bank", "exact")]
        questions += [("grid", label) for label in ("pmc", "turnip", "gs")]
        pauses = dict(zip(questions, now.cost("first_uses", questions, effort), strict=True))
        for (name, label), pause in pauses.items():
            row(f"Then the first `{label}` on `{name}`, seconds of compiling", "", f"{max(0, pause):.1f}", "", "5")
        components = 1500 if effort is FULL else 150
        seconds = [version.cost("compiling", components, effort) for version in both]
        compare(f"Tracing and compiling {components:,} components, seconds", seconds, "3" if effort is FULL else "")
        for name, aim in NON_LINEAR.items():
            ratios = [version.cost("crude_over_loop", name, effort) for version in both]
            compare(f"A crude run of `{name}`, over its loop's", ratios, str(aim))
        for name, aim in zip(ANSWERS, (5, 2, 3), strict=True):
            costs = [version.cost("jump_costs", name, ["mc", "auto"], effort) for version in both]
            ratios = [each["auto"][1] / each["mc"][1] for each in costs]
            compare(f"A biased jump of the default over a crude one, `{name}`", ratios, str(aim))
        for label, goal in (("auto", 0.001), ("ips+m", GOAL)):
            for name in ANSWERS:
                found = [Answer(*version.cost("time_to", name, label, goal, effort)) for version in both]
                aim = "A tenth" if (name, label) == (ROOM, "ips+m") else "A third"
                compare(f"`{label}` to {100 * goal:g}% on `{name}`, seconds", found, aim)


def start(_: list[str], effort: Effort) -> None:
    table("A fresh process, with the kernel cached.", "Command", "Seconds", "Over the imports")
    script = str(Path(__file__).with_name("first_result.py"))
    commands = {"import numba, scipy.optimize": ("-c", "import numba, scipy.optimize")}
    commands |= {f"1,000 runs of a new model, {method}": (script, method) for method in ("auto", "mc")}
    works = {label: (lambda _, words=words: fresh_python(*words), 1) for label, words in commands.items()}
    # One more repeat, since the first may have to fill the cache.
    paces = race(works, effort.repeats + 1, children_seconds)
    imports = next(iter(paces.values())).seconds
    for label, pace in paces.items():
        row(label, figure(pace.seconds), figure(pace.seconds / imports))


TABLES = {
    targets: [],
    speed: RACED,
    answers: RACED,
    accuracy: [THERMOSTAT],
    bias: ANSWERS,
    threads: RACED,
    methods: ANSWERS,
    vectors: [],
    start: [],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short timings, for a rough look")
    parser.add_argument("--only", choices=[*RACED, "dam"], help="one model's rows")
    parser.add_argument("--tables", nargs="+", choices=[each.__name__ for each in TABLES])
    options = parser.parse_args()
    for print_table, models in TABLES.items():
        names = [name for name in models if options.only in (None, name)]
        wanted = print_table.__name__ in options.tables if options.tables else not options.only or names
        if wanted and (names or not models):
            seconds, _ = timed(print_table, names, QUICK if options.quick else FULL, clock=time.perf_counter)
            print(f"\nThe table `{print_table.__name__}` took {seconds:.0f} s.")


if __name__ == "__main__":
    main()
