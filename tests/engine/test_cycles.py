"""Recorded runs are never retraced from memory, so they show what the others must give, to the last digit."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st

import pycomp as pc
from pycomp import systems
from pycomp.compiler.process import derive
from pycomp.engine.kernel.run import EVENTS
from pycomp.engine.simulator import Simulator

OUTPUTS = ["end_states", "spent", "integrals", "counts"]


class Sump(pc.Component):
    level = pc.Variable(0.0)
    inflow, leak = pc.Parameter(1.0), pc.Parameter(0.1)
    outflow = pc.Input(combine="sum")

    @pc.derivative(level)
    def balance(self):
        return self.inflow - self.leak * self.level - self.outflow


class Pump(pc.Component):
    off, on, broken = pc.Status(initial=True), pc.Status(), pc.Status(failed=True)
    high, wear, gamma = pc.Parameter(1.0), pc.Parameter(0.01), pc.Parameter(0.01)
    level = pc.Input()
    flow = pc.output(lambda s: 2.0 if s.on else 0.0)
    start = pc.when(off, on, fails_to=broken, probability=gamma)(lambda s: s.level >= s.high)
    stop = pc.when(on, off)(lambda s: s.level <= 0)
    failure = pc.rate([off, on], broken)(lambda s: s.wear * (2 + s.level))
    repair = pc.rate(broken, off)(lambda s: 0.5)


class Serviced(Pump):
    service = pc.after([Pump.off, Pump.on], Pump.broken)(lambda s: 7.0)


class Tiring(Pump):
    start = pc.when(Pump.off, Pump.on, fails_to=Pump.broken, probability=lambda s: s.time / 200)(
        lambda s: s.level >= s.high
    )


class Counting(Pump):
    stops = pc.Variable(0.0)
    stop = pc.when(Pump.on, Pump.off, resets={stops: lambda s: s.stops + 1})(lambda s: s.level <= 0)


class WarmSump(Sump):
    temperature = pc.Variable(0.0)
    mixing, cooling = pc.Parameter(), pc.Parameter()

    @pc.derivative(temperature)
    def warming(self):
        return self.outflow - self.temperature * (self.cooling + self.mixing / (0.3 + self.level))


class WarmPump(Pump):
    temperature, steepness = pc.Input(), pc.Parameter()
    failure = pc.rate([Pump.off, Pump.on], Pump.broken)(lambda s: s.wear * np.exp(s.steepness * s.temperature))


class LevelPump(WarmPump):
    failure = pc.rate([Pump.off, Pump.on], Pump.broken)(lambda s: s.wear * (2 + s.level))


def assert_same_as_recorded(run, **options):
    quick, recorded = run(0, 300, **options), run(0, 300, record=EVENTS, **options)
    assert (quick.jumps, quick.steps) == (recorded.jumps, recorded.steps)
    for name in ("ended", "end_times", "log_weights", "observed", *OUTPUTS):
        np.testing.assert_array_equal(getattr(quick, name), getattr(recorded, name), name)


@pytest.mark.parametrize("kind", [Pump, Serviced, Tiring, Counting])
@given(
    high=st.sampled_from([1.0, 1.5, 3.0]),
    leak=st.sampled_from([0.0, 0.1]),
    wear=st.sampled_from([0.0, 0.002, 0.05]),
    gamma=st.sampled_from([0.0, 0.02, 0.5]),
    times=st.sampled_from([None, np.arange(0.0, 41), np.array([0.3, 17.7])]),
)
def test_cycles_give_the_digits_of_a_full_simulation(kind, high, leak, wear, gamma, times):
    plant = pc.System("sump", 40)
    sump = plant.add(Sump("sump", leak=leak))
    for pump in (Pump("first", wear=wear, gamma=gamma), kind("second", high=high, wear=wear, gamma=gamma)):
        plant.connect(sump.level, plant.add(pump).level)
        plant.connect(pump.flow, sump.outflow)
    plant.fails_when(lambda: sump.level >= 4)
    simulator = Simulator(derive(plant, None, {"level": lambda: sump.level, "on": lambda: pump.on}))
    assert_same_as_recorded(functools.partial(simulator.run, 1), times=times, outputs=OUTPUTS)


@pytest.mark.parametrize("kind", [WarmPump, LevelPump])
@given(
    mixing=st.sampled_from([0.0, 0.5, 2.0]),
    cooling=st.sampled_from([0.1, 1.0]),
    steepness=st.sampled_from([0.0, 1.0]),
    wear=st.sampled_from([0.002, 0.05]),
    hot=st.sampled_from([1.5, 100.0]),
    observed=st.booleans(),
    times=st.sampled_from([None, np.array([0.3, 17.7])]),
)
def test_so_do_cycles_of_several_variables(kind, mixing, cooling, steepness, wear, hot, observed, times):
    plant = pc.System("sump", 40)
    sump = plant.add(WarmSump("sump", mixing=mixing, cooling=cooling))
    pump = plant.add(kind("pump", wear=wear, steepness=steepness))
    plant.connect(sump.level, pump.level)
    plant.connect(sump.temperature, pump.temperature)
    plant.connect(pump.flow, sump.outflow)
    plant.fails_when(lambda: sump.level >= 4 or sump.temperature >= hot)
    simulator = Simulator(derive(plant, None, {"temperature": lambda: sump.temperature} if observed else None))
    assert_same_as_recorded(functools.partial(simulator.run, 1), times=times, outputs=OUTPUTS)


def test_the_tank_is_retraced_though_its_temperature_needs_series():
    simulator = Simulator(derive(systems.load("heated-tank")))
    assert_same_as_recorded(functools.partial(simulator.run, 1), outputs=OUTPUTS)
    with simulator.workspace() as workspace:
        segments = workspace.run.segments
        assert np.count_nonzero((segments["pieces"] > 0) & (segments["following_serial"] > 0)) > 50


@pytest.mark.parametrize(
    ("name", "committor"),
    [*itertools.product(["heated-room", "two-heater-room"], ["bc", "mps", "solved"]), ("heated-tank", "bc")],
)
def test_so_do_biased_runs(name, committor):
    result = pc.estimate(systems.load(name), pc.AIS(committor), runs=2000, seed=1)
    assert_same_as_recorded(result._stages[-1].trajectories.runs, outputs=OUTPUTS)
