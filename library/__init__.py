"""Reusable components, and attachments that change how any component fails or is repaired."""

from pycomp.library.ageing import Ageing
from pycomp.library.common_cause import CommonCause, Shock
from pycomp.library.control import Sensor, StandbySwitch, ThresholdController, Voter
from pycomp.library.cooling import HeatExchanger, Pool, WaterSource
from pycomp.library.crews import RepairCrew
from pycomp.library.equipment import Equipment, Machine, Repairable
from pycomp.library.fluids import HeatedTank, Pump, Tank, Valve
from pycomp.library.heating import BankHeater, Heater, Room
from pycomp.library.power import Battery, Generator, Grid
from pycomp.library.upkeep import Maintenance, PeriodicTest

__all__ = [
    "Ageing",
    "BankHeater",
    "Battery",
    "CommonCause",
    "Equipment",
    "Generator",
    "Grid",
    "HeatExchanger",
    "HeatedTank",
    "Heater",
    "Machine",
    "Maintenance",
    "PeriodicTest",
    "Pool",
    "Pump",
    "RepairCrew",
    "Repairable",
    "Room",
    "Sensor",
    "Shock",
    "StandbySwitch",
    "Tank",
    "ThresholdController",
    "Valve",
    "Voter",
    "WaterSource",
]
