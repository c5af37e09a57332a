"""Small models with closed forms, for the tests of simulation, replay and reports."""

import pycomp as pc


class Lamp(pc.Component):
    """`burnt` is the time that it has been lit."""

    lit = pc.Status(initial=True)
    out = pc.Status(failed=True)
    failure_rate = pc.Parameter(0.1, unit="1/h")
    repair_rate = pc.Parameter(0.0)
    burnt = pc.Variable(0.0, unit="h")

    @pc.derivative(burnt)
    def burning(self):
        return 1.0 if self.lit else 0.0

    @pc.rate(lit, out)
    def failure(self):
        return self.failure_rate

    @pc.rate(out, lit)
    def repair(self):
        return self.repair_rate


class Hall(pc.Component):
    light = pc.Need()


def lamps(*names, horizon=10, title="lamps", **settings):
    """Fails when all the lamps are out."""
    system = pc.System(title, horizon)
    hall = system.add(Hall("hall"))
    for name in names or ["a"]:
        system.connect(system.add(Lamp(name, **settings)), hall.light)
    system.requires(hall.light)
    return system
