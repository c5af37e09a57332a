"""A newcomer's script, which speed.py times in a fresh process. Usage: python benchmarks/first_result.py METHOD"""

import sys

import pycomp as pc


class Fan(pc.Component):
    idle = pc.Status(initial=True)
    blowing = pc.Status()
    broken = pc.Status(failed=True)

    gamma = pc.Parameter(0.02)
    temperature = pc.Input()

    @pc.output
    def draught(self):
        return 0.5 if self.blowing else 0.0

    @pc.rate([idle, blowing], broken)
    def failure(self):
        return 1e-4 + 1e-5 * self.temperature

    @pc.rate(broken, idle)
    def repair(self):
        return 0.25

    @pc.when(idle, blowing, fails_to=broken, probability=gamma)
    def start(self):
        return self.demanded and self.temperature >= 45

    @pc.when(blowing, idle)
    def stop(self):
        return self.temperature <= 30


class Cabinet(pc.Component):
    temperature = pc.Variable(25.0)
    draught = pc.Input(combine="sum")
    cooling = pc.Need()

    @pc.derivative(temperature)
    def balance(self):
        return 3 - (0.02 + self.draught) * (self.temperature - 20)


plant = pc.System("cabinet", horizon=100)
cabinet = plant.add(Cabinet("cabinet"))
for name in ("f1", "f2", "f3"):
    fan = plant.add(Fan(name))
    plant.connect(cabinet.temperature, fan.temperature)
    plant.connect(fan.draught, cabinet.draught)
    plant.connect(fan, cabinet.cooling)
plant.requires(cabinet.cooling)
plant.fails_when(lambda: cabinet.temperature > 55)

print(pc.estimate(plant, sys.argv[1], runs=1000, seed=1, workers=1))
