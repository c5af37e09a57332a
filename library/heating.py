"""A heater and the room that it warms. Temperatures are in °C; times in hours."""

from typing import Any

import pycomp as pc


class Heater(pc.Component):
    """Starts, if demanded, when the temperature falls to `start_at` with no other heater running."""

    off = pc.Status(initial=True)
    on = pc.Status()
    broken = pc.Status(failed=True)

    power = pc.Parameter(5.0, unit="°C/h")
    start_at = pc.Parameter(0.5, unit="°C")
    stop_at = pc.Parameter(5.5, unit="°C")
    failure_rate = pc.Parameter(0.0021, unit="1/h")
    failure_slope = pc.Parameter(0.00015, unit="1/h/°C")
    repair_rate = pc.Parameter(0.2, unit="1/h")
    gamma = pc.Parameter(0.01)

    temperature = pc.Input()
    heated = pc.Input(combine="any", default=False)

    @pc.output
    def heat(self) -> Any:
        return self.power if self.on else 0.0

    @pc.rate([off, on], broken)
    def failure(self) -> Any:
        return self.failure_rate + self.failure_slope * self.temperature

    @pc.rate(broken, off)
    def repair(self) -> Any:
        return 0.0 if self.is_last_resort() else self.repair_rate

    @pc.rate(broken, on)
    def urgent_repair(self) -> Any:
        return self.repair_rate if self.is_last_resort() else 0.0

    @pc.when(off, on, fails_to=broken, probability=gamma)
    def start(self) -> Any:
        return self.demanded and not self.heated and self.temperature <= self.start_at

    @pc.when(on, off)
    def stop(self) -> Any:
        return self.temperature >= self.stop_at

    heating_available = pc.Input(default=True)

    def is_last_resort(self) -> Any:
        return not self.heating_available and self.temperature <= self.start_at


class Room(pc.Component):
    """Loses heat to the outside in proportion to the difference in temperature."""

    initial_temperature = pc.Parameter(7.5, unit="°C")
    outside = pc.Parameter(-1.5, unit="°C")
    leakage = pc.Parameter(0.1, unit="1/h")

    temperature = pc.Variable(initial_temperature, unit="°C")
    heat = pc.Input(combine="sum", default=0.0)
    heating = pc.Need(optional=True)

    @pc.derivative(temperature)
    def balance(self) -> Any:
        return self.leakage * (self.outside - self.temperature) + self.heat
