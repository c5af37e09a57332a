import math

import numpy as np
import pytest
from engine.toys import alone, final

import pycomp as pc


def crossing_log(slope, initial, condition):
    """A component that counts the changes of `condition`, and keeps the times of the last three."""
    note = {}

    class Log(pc.Component):
        outside = pc.Status(initial=True)
        inside = pc.Status()
        y = pc.Variable(initial)
        count, last, second, third = pc.Variable(), pc.Variable(), pc.Variable(), pc.Variable()
        note.update({count: lambda s: s.count + 1, last: lambda s: s.time, second: last, third: second})

        @pc.derivative(y)
        def flow(self):
            return slope(self)

        @pc.when(outside, inside, resets=note)
        def enter(self):
            return condition(self)

        @pc.when(inside, outside, resets=note)
        def leave(self):
            return not condition(self)

    return Log("log")


def logged(log, horizon, **options):
    names = ("count", "last", "second", "third", "y")
    return final(alone(log, horizon, **options), **{name: lambda name=name: getattr(log, name) for name in names})


@pytest.mark.parametrize("resolution", [None, 100])
def test_all_zeros_of_a_cubic_are_found_within_one_step(resolution):
    log = crossing_log(lambda s: 3 * (s.time - 8) ** 2 + 12 * (s.time - 8) - 4, -120, lambda s: s.y >= 0)
    found = logged(log, 12, resolution=resolution)
    assert found["count"] == 3
    assert [found["third"] - 8, found["second"] - 8, found["last"] - 8] == pytest.approx([-6, -2, 2], abs=1e-9)


@pytest.mark.parametrize("periods", [1, 40, 2000])
@pytest.mark.parametrize("sine", [lambda s: np.sin(s.time), lambda s: s.y], ids=["formula", "solved"])
def test_a_sine_above_a_threshold_for_a_thousandth_of_its_period(sine, periods):
    log = crossing_log(lambda s: np.cos(s.time), 0, lambda s: sine(s) > math.cos(math.pi / 1000))
    found = logged(log, 2 * math.pi * periods, tolerance=1e-10)
    assert found["count"] == 2 * periods
    assert found["last"] - found["second"] == pytest.approx(2 * math.pi / 1000, rel=1e-2)


def test_the_resolution_bounds_how_narrow_a_pulse_can_hide():
    log = crossing_log(lambda s: 0.0, 0, lambda s: np.exp(-(((s.time - 37.123) / 1e-3) ** 2)) > 0.5)
    found = logged(log, 100, resolution=1e-3)
    assert found["last"] - found["second"] == pytest.approx(2e-3 * math.sqrt(math.log(2)), rel=1e-6)


@pytest.mark.parametrize("horizon", [3, 4])
@pytest.mark.parametrize(
    ("slope", "condition"),
    [
        (lambda s: 0.1, lambda s: s.y >= 0.1 * 3),
        (lambda s: 1.0, lambda s: s.y > 3),
        (lambda s: 2 * s.time, lambda s: s.y >= 9),
        (lambda s: 0.0, lambda s: s.time >= 3),
        (lambda s: 3 * s.time**2, lambda s: s.y >= 27),
    ],
)
def test_a_crossing_on_an_observation_time_or_the_horizon_fires_once(slope, condition, horizon):
    log = crossing_log(slope, 0, condition)
    system = alone(log, horizon, resolution=0.25)
    history = pc.simulate(system, runs=1, times=[2.999, 3, horizon], observe={"n": lambda: log.count})
    assert list(history.mean["n"]) == [0, 1, 1]


@pytest.mark.parametrize("slope", [lambda s: 1 - 0.1 * s.y, lambda s: 1 + s.y**2 / 100])
def test_identical_components_cross_together(slope):
    class Twin(pc.Component):
        low, high = pc.Status(initial=True), pc.Status()
        y, count = pc.Variable(), pc.Variable()
        other_is_low = pc.Input()

        @pc.derivative(y)
        def flow(self):
            return slope(self)

        @pc.when(low, high, resets={count: lambda s: s.count + 1})
        def cross(self):
            return self.y >= 5 and self.other_is_low

    system = pc.System("twins", 10)
    a, b = system.add(Twin("a")), system.add(Twin("b"))
    system.connect(a.low, b.other_is_low)
    system.connect(b.low, a.other_is_low)
    assert final(system, a=lambda: a.count, b=lambda: b.count) == {"a": 1, "b": 1}


@pytest.mark.parametrize(
    ("slope", "condition", "time"),
    [
        (lambda s: 1.0, lambda s: s.y > 1e7 + 0.1, 1e7 + 0.1),
        (lambda s: 2 * s.time, lambda s: s.y >= (1e7 + 0.1) ** 2, 1e7 + 0.1),
        (lambda s: 0.0, lambda s: np.sqrt(s.time) >= math.sqrt(1e7 + 0.1), 1e7 + 0.1),
        (lambda s: 0.3, lambda s: 3 * s.y + 1e3 > 9e6 + 1e3, 1e7),
    ],
)
def test_a_crossing_near_ten_million(slope, condition, time):
    found = logged(crossing_log(slope, 0, condition), 2e7)
    assert found["count"] == 1
    assert abs(found["last"] - time) <= 4 * np.spacing(1e7)


def test_periodic_conditions_on_the_clock():
    log = crossing_log(lambda s: 1.0 if s.time % 24 < 8 else 0.0, 0, lambda s: s.time % 2.4 >= 1.2)
    found = logged(log, 239.9)
    assert (found["y"], found["count"]) == (pytest.approx(80), 199)


def test_a_bouncing_ball():
    class Ball(pc.Component):
        height, speed, bounces = pc.Variable(1), pc.Variable(), pc.Variable()

        @pc.derivative(height)
        def motion(self):
            return self.speed

        @pc.derivative(speed)
        def gravity(self):
            return -2.0

        @pc.when(resets={speed: lambda s: -0.5 * s.speed, bounces: lambda s: s.bounces + 1})
        def bounce(self):
            return self.height <= 0 and self.speed < 0

    ball = Ball("ball")
    found = final(alone(ball, 2.25), height=lambda: ball.height, bounces=lambda: ball.bounces)
    assert found == {"height": pytest.approx(1 / 16, rel=1e-12), "bounces": 2}
    with pytest.raises(pc.SimulationError, match=r"ball\.bounce.*time (3|2\.9999)"):
        final(alone(Ball("ball"), 4))


def test_a_transient_far_quicker_than_the_resolution():
    log = crossing_log(lambda s: -20 * s.y, 1, lambda s: s.y - s.y**2 > 0.16)
    found = logged(log, 8760)
    assert [found["second"], found["last"]] == pytest.approx([-math.log(0.8) / 20, -math.log(0.2) / 20])


@pytest.mark.parametrize("rest", [0, 13, 0.7, -1.1])
@pytest.mark.parametrize("rate", [0.3, 0.1, 7])
def test_an_equilibrium_is_never_crossed(rest, rate):
    assert logged(crossing_log(lambda s: rate * (rest - s.y), 20, lambda s: s.y < rest), 1000)["count"] == 0


def test_a_decay_keeps_its_relative_accuracy():
    found = logged(crossing_log(lambda s: -0.3 * s.y, 7, lambda s: s.y < 1e-30), 1000)
    assert found["last"] == pytest.approx(math.log(7e30) / 0.3, rel=1e-12)


def test_a_solved_variable_that_stops_at_a_threshold_does_not_pass_it():
    found = logged(crossing_log(lambda s: 0.3 + s.y**2 if s.y < 5 else 0, 0, lambda s: s.y > 5), 30)
    assert (found["count"], found["y"]) == (0, 5)
