"""A room with a master heater and a slave, each on a thermostat; it has no failure event."""

import pycomp as pc
from pycomp.library import Heater, Room


def build(failure_rate: float = 0.01, repair_rate: float = 0.1, horizon: float = 100.0) -> pc.System:
    plant = pc.System("thermostat-room", horizon)
    room = plant.add(Room("room", initial_temperature=17.0, outside=13.0))
    settings = {"start_at": 15.0, "stop_at": 20.0, "failure_rate": failure_rate, "repair_rate": repair_rate}
    master = plant.add(Heater("master", status="on", **settings))
    slave = plant.add(Heater("slave", **settings))
    plant.connect(True, master.command)
    plant.connect(master.broken, slave.command)
    for heater in (master, slave):
        plant.connect(room.temperature, heater.temperature)
        plant.connect(heater.heat, room.heat)
    return plant
