"""How the cost of a jump and of compilation grow with the plant, and memory with the number of runs.

Times are CPU times on one core. Usage: python benchmarks/growth.py [--quick] [--tables NAME...] [--sizes N...]
"""

import argparse
import functools
import itertools

from measuring import figure, fresh_python, jumps_of, race_for, row, table, timed

import pycomp as pc
from pycomp.compiler.process import derive
from pycomp.compiler.program import compiled
from pycomp.engine.simulator import Simulator
from pycomp.library import Equipment, Heater, Room
from pycomp.native.random import stream_key

SIZES = (15, 150, 1500)
_PEAK = """
import resource, sys
import pycomp as pc
from pycomp import systems
runs = int(sys.argv[1])
pc.estimate(systems.load("dam"), sys.argv[2], runs=runs, max_runs=runs, seed=1, progress=False)
try:
    # Linux's ru_maxrss starts from that of the parent process.
    print(next(int(line.split()[1]) / 2**10 for line in open("/proc/self/status") if line.startswith("VmHWM")))
except FileNotFoundError:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)
"""


class Stage(pc.Component):
    """Passes on what comes from upstream, while one of its two pumps works."""

    pumps = pc.Need()
    upstream = pc.Need(optional=True)


def trains(components: int) -> pc.System:
    """Standby pairs in series, with constant rates. Most runs reach the horizon, even with 1,500 components."""
    plant = pc.System("trains", horizon=100_000)
    stages = [plant.add(Stage(f"stage{n}")) for n in range(components // 3)]
    for n, stage in enumerate(stages):
        for side in "ab":
            rates = {"failure_rate": 1e-4 * (1 + n % 7 / 7), "standby_failure_rate": 2e-5, "repair_rate": 10.0}
            plant.connect(plant.add(Equipment(f"pump{n}{side}", **rates)), stage.pumps)
        if n:
            plant.connect(stages[n - 1], stage.upstream)
    plant.requires(stages[-1].pumps)
    plant.requires(stages[-1].upstream)
    return plant


def rooms(components: int) -> pc.System:
    """Rooms that each have a temperature and two heaters. The plant fails when any of them freezes."""
    plant = pc.System("rooms", horizon=100)
    # The rooms differ a little, or they would all jump at the same instants.
    count = components // 3
    every = [plant.add(Room(f"room{n}", leakage=0.1 + 0.01 * n / count)) for n in range(count)]
    for n, room in enumerate(every):
        for side in "ab":
            rates = {"failure_rate": 2e-4, "failure_slope": 2e-5, "repair_rate": 0.2, "gamma": 1e-4}
            heater = plant.add(Heater(f"heater{n}{side}", **rates))
            plant.connect(room.temperature, heater.temperature)
            plant.connect(heater.heat, room.heat)
            plant.connect(heater, room.heating)
        plant.requires(room.heating)
    plant.fails_when(lambda: sum(room.temperature < 0 for room in every) > 0, name="freezing")
    return plant


def corridor(components: int) -> pc.System:
    """The same rooms, each of which warms the next, so that all their temperatures are coupled."""
    plant = rooms(components)
    for before, room in itertools.pairwise(plant[f"room{n}"] for n in range(components // 3)):
        plant.connect(lambda before=before, room=room: 0.01 * (before.temperature - room.temperature), room.heat)
    return plant


def prepared(plant: pc.System) -> tuple[float, float, Simulator]:
    """The seconds to trace and to compile, and the simulator."""
    compiled.cache_clear()
    tracing, process = timed(derive, plant)
    return tracing, *timed(Simulator, process)


def components(options: argparse.Namespace) -> None:
    titles = ("Jumps in a run", "ns a jump", "Over the smallest", "Tracing, s", "Compiling, s", "Both, ms a component")
    table("Growth with the number of components.", "Family", "Components", *titles)
    seconds, repeats = (0.2, 2) if options.quick else (1.0, 5)
    for family in (trains, rooms):
        prepared(family(6))  # Pays for the imports, and for starting LLVM.
        set_ups, works = {}, {}
        for size in options.sizes:
            plant = family(size)
            label, tries = str(len(plant.components)), [prepared(plant) for _ in range(1 if options.quick else 2)]
            set_ups[label] = [min(each[part] for each in tries) for part in (0, 1)]
            works[label] = functools.partial(jumps_of, functools.partial(tries[-1][2].run, stream_key(1)))
        paces = race_for(seconds, works, repeats)
        costs = [1e9 * pace.seconds / pace.outcome for pace in paces.values()]
        for (label, pace), cost in zip(paces.items(), costs, strict=True):
            each = 1e3 * sum(set_ups[label]) / int(label)
            figures = (int(label), pace.outcome / pace.runs, cost, cost / costs[0], *set_ups[label], each)
            row(family.__name__, *map(figure, figures))

    size = max(options.sizes)
    figures = (*(set_up := prepared(corridor(size))[:2]), 1e3 * sum(set_up) / size)
    row("corridor", figure(size), "", "", "", *map(figure, figures))


def memory(options: argparse.Namespace) -> None:
    few, many = (10**5, 10**6) if options.quick else (10**5, 10**7)
    caption = "Peak memory in MB of a fresh process that estimates the dam on all cores."
    table(caption, "Method", f"{few:,} runs", f"{many:,} runs", "Ratio")
    for method in ("mc", "auto"):
        fresh_python("-c", _PEAK, "1000", method)  # Compiling the kernel would set the peak.
        small, large = (float(fresh_python("-c", _PEAK, str(runs), method)) for runs in (few, many))
        row(method, *map(figure, (small, large, large / small)))


def main() -> None:
    tables = {each.__name__: each for each in (components, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short timings, fewer runs and no plant of 1,500")
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--sizes", nargs="+", type=int, help="numbers of components")
    options = parser.parse_args()
    options.sizes = options.sizes or (SIZES[:2] if options.quick else SIZES)
    for name in options.tables:
        tables[name](options)


if __name__ == "__main__":
    main()
