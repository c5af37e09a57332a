"""Aldemir's tank, which two pumps and a valve must keep from drying out, overflowing and overheating."""

from typing import Any

import numpy as np

import pycomp as pc
from pycomp.library import HeatedTank, Pump, ThresholdController, Valve


def build(failure_scale: float = 1.0, stuck_share: float = 0.5, horizon: float = 1000.0) -> pc.System:
    """`failure_scale` multiplies every failure rate. Each of a unit's two stuck modes has `stuck_share` of its rate."""
    plant = pc.System("heated-tank", horizon)
    tank = plant.add(HeatedTank("tank", initial_level=7.0, initial_temperature=30.9261, heating=23.88915))

    def stress() -> Any:
        excess = tank.temperature - 20
        return (3.0295 * np.exp(0.05756 * excess) + 0.7578 * np.exp(-0.2301 * excess)) / 3.7873

    def control(unit: Any, status: str, on_at: float, off_at: float) -> None:
        controller = plant.add(ThresholdController(f"{unit.name}_control", status=status, on_at=on_at, off_at=off_at))
        plant.connect(tank.level, controller.value)
        plant.connect(controller.on, unit.command)
        plant.connect(stress, unit.stress)

    for name, life, running in (("P1", 438, True), ("P2", 350, False)):
        rate = failure_scale * stuck_share / life
        rates = {"failure_rate": rate, "standby_failure_rate": rate, "stuck_on_rate": rate}
        pump = plant.add(Pump(name, status="running" if running else "standby", capacity=1.5, **rates))
        plant.connect(pump.flow, tank.inflow)
        control(pump, "on" if running else "off", on_at=6.0, off_at=8.0)

    rate = failure_scale * stuck_share / 640
    valve = plant.add(Valve("V", status="open", capacity=1.5, failure_rate=rate, stuck_open_rate=rate))
    plant.connect(valve.flow, tank.outflow)
    control(valve, "on", on_at=8.0, off_at=6.0)

    plant.fails_when(lambda: tank.level <= 4, name="dry-out")
    plant.fails_when(lambda: tank.level >= 10, name="overflow")
    plant.fails_when(lambda: tank.temperature >= 100, name="overheating")
    return plant
