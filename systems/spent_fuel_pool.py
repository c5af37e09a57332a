"""A pool of spent fuel, cooled by three lines that share a grid and a water source."""

import pycomp as pc
from pycomp.library import Generator, Grid, HeatExchanger, Pool, WaterSource


def build(failure_scale: float = 1.0, demand_scale: float = 1.0, horizon: float = 3600.0) -> pc.System:
    """`failure_scale` multiplies every failure rate, and `demand_scale` every probability of failing to start."""

    def rates(running: float, repair: float) -> dict[str, float]:
        standby = 2e-5 * failure_scale
        return {"failure_rate": running * failure_scale, "standby_failure_rate": standby, "repair_rate": repair}

    plant = pc.System("spent-fuel-pool", horizon)
    pool = plant.add(Pool("pool"))
    grid = plant.add(Grid("G0", failure_rate=1e-4 * failure_scale, repair_rate=0.02))
    generators = [plant.add(Generator(f"G{n}", gamma=0.02 * demand_scale, **rates(6e-3, 0.025))) for n in (1, 2, 3)]
    source = plant.add(WaterSource("S1", **rates(2e-5, 0.05)))
    reserve = plant.add(WaterSource("S2", **rates(5e-4, 0.06)))

    for line, generator in enumerate(generators, start=1):
        first, second, third = exchangers = [
            plant.add(HeatExchanger(f"L{line}{n}", failure_slope=2e-6 * failure_scale, **rates(2e-4, 0.04)))
            for n in (1, 2, 3)
        ]
        plant.connect(grid, first.power)
        plant.connect(generator, first.power)
        plant.connect(source, first.water)
        plant.connect(first, second.water)
        plant.connect(second, third.water)
        plant.connect(third, pool.cooling)
        for exchanger in exchangers:
            plant.connect(pool.temperature, exchanger.temperature)
    plant.connect(reserve, plant["L31"].water)

    plant.requires(pool.cooling)
    plant.fails_when(lambda: pool.level <= 16, name="uncovering")
    return plant
