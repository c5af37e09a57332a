"""A room that must stay above 0 °C, with heaters in passive redundancy."""

import pycomp as pc
from pycomp.arguments import whole_number
from pycomp.library import BankHeater, Room


def build(
    heaters: int = 3,
    failure_rate: float = 0.0021,
    failure_slope: float = 0.00015,
    repair_rate: float = 0.2,
    gamma: float = 0.01,
    outside: float = -1.5,
    horizon: float = 100.0,
) -> pc.System:
    plant = pc.System("heated-room", horizon)
    room = plant.add(Room("room", outside=outside))
    rates = {"failure_rate": failure_rate, "failure_slope": failure_slope, "repair_rate": repair_rate, "gamma": gamma}
    names = [f"h{n + 1}" for n in range(whole_number(heaters, "heaters"))]
    bank = [plant.add(BankHeater(name, **rates)) for name in names]
    for heater in bank:
        plant.connect(room.temperature, heater.temperature)
        plant.connect(heater.heat, room.heat)
        plant.connect(heater, room.heating)
        plant.connect(room.heating, heater.heating_available)
        for other in bank:
            plant.connect(other.on, heater.heated)
    plant.requires(room.heating)
    plant.fails_when(lambda: room.temperature < 0, name="freezing")
    return plant
