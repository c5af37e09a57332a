"""Mistakes are reported before any run, with the user's line and the mend."""

import math
import random
import re

import numpy as np
import pytest

import pycomp as pc


class Tank(pc.Component):
    full, empty = pc.Status(initial=True), pc.Status(failed=True)
    size = pc.Parameter(2.0)
    level = pc.Variable(size)
    inflow = pc.Input(default=0.0)
    water = pc.Need(optional=True)


def refusal(action):
    with pytest.raises(pc.ModelError) as raised:
        action()
    assert re.search(r"test_checks\.py:\d+", str(raised.value)), raised.value
    return str(raised.value)


def system_of(*components):
    system = pc.System("plant", 1)
    for component in components:
        system.add(component)
    return system


def refusal_of_rate(rate):
    leaky = type(
        "Leaky",
        (Tank,),
        {"leak": pc.rate(Tank.full, Tank.empty)(rate), "drain": pc.derivative(Tank.level)(lambda s: -1)},
    )
    message = refusal(lambda: pc.simulate(system_of(leaky("tank")), runs=1))
    assert f"test_checks.py:{rate.__code__.co_firstlineno}" in message and "tank.leak" in message
    return message


@pytest.mark.parametrize(
    ("rate", "mend"),
    [
        (lambda s: math.exp(s.level), "np.exp"),
        (lambda s: [1, 2][s.size], "pc.external"),
        (lambda s: s.sise, "Did you mean 'size'?"),
        (lambda s: 1.0 if s.level > 1 else None, "every branch"),
        (lambda s: 1.0 if s.level == 1 else 0.0, ">= or <="),
        (lambda s: s.level(), "without brackets"),
        (lambda s: random.random(), "randomness"),
        (lambda s: setattr(s, "level", 3), "resets="),
        (lambda s: np.nextafter(s.level, 1), "pc.external"),
        (lambda s: sum(1 for k in range(13) if s.level > k), "pc.where"),
    ],
)
def test_methods_that_cannot_be_traced(rate, mend):
    assert mend in refusal_of_rate(rate)


def test_an_unconnected_input_or_need():
    class Needy(pc.Component):
        heat = pc.Input()

    class Thirsty(pc.Component):
        water = pc.Need()

    assert "connect(source, a.heat)" in refusal(lambda: pc.simulate(system_of(Needy("a"))))
    assert "connect(provider, a.water)" in refusal(lambda: pc.simulate(system_of(Thirsty("a"))))


class Relay(pc.Component):
    signal = pc.Input()

    @pc.output
    def echo(self):
        return self.signal + 1


@pytest.mark.parametrize("length", [2, 100])
def test_outputs_in_a_cycle(length):
    relays = [Relay(f"r{k}") for k in range(length)]
    system = system_of(*relays)
    for relay, following in zip(relays, [*relays[1:], relays[0]], strict=True):
        system.connect(relay.echo, following.signal)
    message = refusal(lambda: pc.simulate(system))
    assert "cycle" in message and "r0.echo" in message and "r1.signal" in message


def test_a_long_chain_of_outputs_is_no_mistake():
    relays = [Relay(f"r{k}") for k in range(600)]
    system = system_of(*relays)
    for source, relay in zip([*(each.echo for each in relays[1:]), 0], relays, strict=True):
        system.connect(source, relay.signal)
    assert pc.simulate(system, runs=1, times=[0], observe={"y": lambda: relays[0].echo}).mean["y"] == [600]


def test_names():
    assert "own name" in refusal(lambda: system_of(Tank("a"), Tank("a")))
    assert "Did you mean 'size'?" in refusal(lambda: Tank("a", sizes=3))
    assert "Did you mean 'size'?" in refusal(lambda: setattr(system_of(Tank("a"))["a"], "sise", 3))
    assert "must be a number" in refusal(lambda: Tank("a", size="3"))
    assert "Did you mean 'empty'?" in refusal(lambda: Tank("a", status="emty"))


def test_wiring():
    system = system_of(a := Tank("a"), b := Tank("b"))
    assert "Input or a Need second" in refusal(lambda: system.connect(a.inflow, b.level))
    assert "a component provides" in refusal(lambda: system.connect(a.level, b.water))
    assert "lambda" in refusal(lambda: system.fails_when(a.level < 0))
    system.connect(a.level, b.inflow)
    system.connect(b.level, b.inflow)
    assert 'combine="sum"' in refusal(lambda: pc.simulate(system))
    other = system_of(c := Tank("c"))
    other.connect(Tank("stray").level, c.inflow)
    assert "stray is not in the system" in refusal(lambda: pc.simulate(other))


def test_declarations():
    assert "both fails_to and probability" in refusal(lambda: pc.when(Tank.full, Tank.empty, probability=0.1))
    assert "expected a Status" in refusal(lambda: pc.rate("full", "empty"))
    assert "no initial status" in refusal(lambda: type("Lost", (pc.Component,), {"a": pc.Status()})("a"))
    start = pc.when(Tank.full, Tank.empty, Tank.empty, Tank.size)(lambda s: False)
    assert "from 0 to 1" in refusal(lambda: pc.simulate(system_of(type("Odd", (Tank,), {"start": start})("a"))))


def test_setting_parameters_is_all_or_nothing():
    system = system_of(Tank("a"))
    with pytest.raises(pc.ModelError, match=r"Did you mean 'a\.size'"):
        system.set({"a.size": 5, "a.sise": 1})
    assert system.parameters == {"a.size": 2}


def swallowing(self):
    try:
        return math.exp(self.level)
    except Exception:
        return 1.0


def test_slips_that_would_silently_give_another_model():
    def twice():
        class Copied(Tank):
            @pc.rate(Tank.full, Tank.empty)
            def leak(self):
                return 1.0

            @pc.rate(Tank.empty, Tank.full)
            def leak(self):  # noqa: F811
                return 1.0

    def simulated(condition):
        system = system_of(tank := Tank("tank"))
        system.fails_when(lambda: condition(tank))
        pc.simulate(system)

    assert "declared twice" in refusal(twice)
    assert "[a, b]" in refusal(lambda: pc.rate(Tank.full or Tank.empty))
    assert "lambda self:" in refusal(lambda: 2 * Tank.size)
    assert ".available" in refusal(lambda: simulated(lambda tank: not tank))
    assert "Compare it" in refusal(lambda: simulated(lambda tank: tank.time))
    assert "np.exp" in refusal(lambda: simulated(lambda tank: swallowing(tank) > 1))
    assert "randomness" in refusal(lambda: simulated(lambda tank: tank.empty and np.random.random() < 2))
    assert "no arguments" in refusal(lambda: system_of().fails_when(lambda self: True))
