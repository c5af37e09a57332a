"""A dam whose level rises while both of its valves are stuck closed."""

import pycomp as pc
from pycomp.library import Tank, Valve


def build(failure_rate: float = 0.001, repair_rate: float = 0.1, horizon: float = 50.0) -> pc.System:
    plant = pc.System("dam", horizon)
    reservoir = plant.add(Tank("reservoir", area=10.0))
    plant.connect(10.0, reservoir.inflow)
    for name, status in (("v1", "open"), ("v2", "closed")):
        valve = plant.add(Valve(name, status=status, capacity=10.0, failure_rate=failure_rate, repair_rate=repair_rate))
        plant.connect(valve.flow, reservoir.outflow)
        plant.connect(valve, reservoir.drain)
    plant.requires(reservoir.drain)
    plant.fails_when(lambda: reservoir.level >= 10, name="overflow")
    return plant
