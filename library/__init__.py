"""Reusable components."""

from pycomp.library.cooling import HeatExchanger, Pool, WaterSource
from pycomp.library.equipment import Equipment, Machine, Repairable
from pycomp.library.fluids import HeatedTank, Pump, Tank, Valve
from pycomp.library.heating import Heater, Room
from pycomp.library.power import Generator, Grid

__all__ = [
    "Equipment",
    "Generator",
    "Grid",
    "HeatExchanger",
    "HeatedTank",
    "Heater",
    "Machine",
    "Pool",
    "Pump",
    "Repairable",
    "Room",
    "Tank",
    "Valve",
    "WaterSource",
]
