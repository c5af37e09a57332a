"""Unlike systems whose failure probability is known exactly. Each function returns `(system, probability)`.

The answers come from closed forms, quadrature and matrix exponentials, and use nothing of pycomp's.
"""

import itertools
import math

import numpy as np
from scipy import integrate
from scipy.linalg import expm

import pycomp as pc


class Repairable(pc.Component):
    up, down = pc.Status(initial=True), pc.Status(failed=True)
    failure_rate, repair_rate = pc.Parameter(), pc.Parameter(0.0)
    failure = pc.rate(up, down)(lambda self: self.failure_rate)
    repair = pc.rate(down, up)(lambda self: self.repair_rate)


class Vote(pc.Component):
    wanted = pc.Parameter(1)
    inputs = pc.Need(at_least=wanted)


def wired(name, horizon, groups, grace=None):
    """Groups in series; each is `(how many must work, its components)`."""
    system = pc.System(name, horizon)
    top = system.add(Vote("top", wanted=len(groups)))
    for number, (wanted, members) in enumerate(groups):
        vote = system.add(Vote(f"group{number}", wanted=wanted))
        system.connect(vote, top.inputs)
        for member in members:
            system.connect(system.add(member), vote.inputs)
    system.requires(top.inputs)
    if grace:
        timer = system.add(Grace("grace", time_allowed=grace))
        system.connect(top.inputs, timer.served)
        system.fails_when(lambda: timer.over)
    return system


class Grace(pc.Component):
    fine, waiting, over = pc.Status(initial=True), pc.Status(), pc.Status()
    time_allowed, served = pc.Parameter(), pc.Input()
    lose = pc.when(fine, waiting)(lambda self: not self.served)
    recover = pc.when(waiting, fine)(lambda self: self.served)
    expire = pc.after(waiting, over)(lambda self: self.time_allowed)


def absorbed(moves, start, horizon):
    """The chance of reaching "failed"; `moves(state)` yields `(next state, rate)`."""
    index, entries, states = {"failed": 0, start: 1}, [], [start]
    for state in states:
        for target, rate in moves(state):
            if target not in index:
                index[target] = len(index)
                states.append(target)
            entries += [(index[state], index[target], rate), (index[state], index[state], -rate)]
    generator = np.zeros((len(index),) * 2)
    for row, column, rate in entries:
        generator[row, column] += rate
    return expm(generator * horizon)[1, 0]


def markov_groups(name, horizon, groups):
    """Each group is `(how many must work, [(failure rate, repair rate), ...])`."""
    survival = 0.0
    for wanted, rates in groups:

        def moves(down, wanted=wanted, rates=rates):
            for k, (failure, repair) in enumerate(rates):
                after = down ^ {k}
                yield ("failed" if len(rates) - len(after) < wanted else after), (repair if k in down else failure)

        survival += math.log1p(-absorbed(moves, frozenset(), horizon))
    count = itertools.count()
    members = [
        (wanted, [Repairable(f"c{next(count)}", failure_rate=a, repair_rate=b) for a, b in rates])
        for wanted, rates in groups
    ]
    return wired(name, horizon, members), -math.expm1(survival)


def series():
    return markov_groups("series", 100, [(1, [(rate, 0.1)]) for rate in (1e-9, 3e-9, 2e-8, 5e-10)])


def parallel(scale=1.0):
    return markov_groups("parallel", 1000, [(1, [(scale * rate, 0.1) for rate in (1e-3, 2e-4, 5e-4)])])


def no_repair():
    return markov_groups("no repair", 100, [(1, [(rate, 0.0) for rate in (1e-4, 3e-4, 2e-5, 1e-3)])])


def k_out_of_n(scale=1.0):
    return markov_groups("4 out of 7", 500, [(4, [(scale * 1e-4 * (1 + k / 3), 0.05) for k in range(7)])])


def four_decades():
    """Each group makes up a fair share, with rates from 1e-6 to 1e-2 and repairs from 1e-3 to 10."""
    groups = [[(1e-6, 1e-3), (1e-6, 1e-2)], [(1e-2, 10), (1e-3, 1), (1e-4, 0.1)], [(1e-6, 10), (1e-3, 3)]]
    return markov_groups("four decades", 1000, [(1, rates) for rates in groups])


def two_families():
    """Repairs are far quicker than failures, and the cut set with the quick failures is not the one that matters."""
    groups = [(1, [(1e-2, 100.0)] * 4), (1, [(1e-6, 0.01)] * 2)]
    return markov_groups("two families", 1000, groups)


class Standby(pc.Component):
    idle, running, broken = pc.Status(initial=True), pc.Status(), pc.Status(failed=True)
    failure_rate, repair_rate, gamma = pc.Parameter(1e-4), pc.Parameter(0.05), pc.Parameter(0.003)
    start = pc.when(idle, running, broken, gamma)(lambda self: self.demanded)
    stop = pc.when(running, idle)(lambda self: not self.demanded)
    failure = pc.rate(running, broken)(lambda self: self.failure_rate)
    repair = pc.rate(broken, idle)(lambda self: self.repair_rate)


def standby(count=3, horizon=1000):
    rate, repair, gamma = 1e-4, 0.05, 0.003

    def started(down, chance):
        """The first intact unit is asked to start, even one that has only just given way to a repaired unit."""
        first = min(set(range(count)) - down, default=None)
        if first is None:
            yield "failed", chance
        else:
            yield down, chance * (1 - gamma)
            yield from started(down | {first}, chance * gamma)

    def moves(down):
        running = min(set(range(count)) - down)
        yield from started(down | {running}, rate)
        for k in down:
            yield from started(down - {k}, repair) if k < running else [(down - {k}, repair)]

    units = [Standby(f"u{k}", status="idle" if k else "running") for k in range(count)]
    return wired("standby", horizon, [(1, units)]), absorbed(moves, frozenset(), horizon)


class Ageing(pc.Component):
    up, down = pc.Status(initial=True), pc.Status(failed=True)
    shape, scale = pc.Parameter(), pc.Parameter()
    wear = pc.after(up, down)(lambda self: pc.Weibull(self.shape, self.scale))


def weibull():
    laws = [(3.0, 400.0), (2.0, 1500.0), (0.7, 3e4)]
    units = [Ageing(f"w{k}", shape=shape, scale=scale) for k, (shape, scale) in enumerate(laws)]
    return wired("Weibull", 100, [(1, units)]), math.prod(-math.expm1(-((100 / b) ** a)) for a, b in laws)


class ColdAgeing(pc.Component):
    idle, running, down = pc.Status(initial=True), pc.Status(), pc.Status(failed=True)
    start = pc.when(idle, running)(lambda self: self.demanded)
    wear = pc.after(running, down)(lambda self: pc.Weibull(2.5, 800.0))


def cold_weibull():
    def law(t):
        return -math.expm1(-((t / 800) ** 2.5))

    answer = integrate.quad(lambda t: 2.5 / 800 * (t / 800) ** 1.5 * (1 - law(t)) * law(100 - t), 0, 100, epsabs=0)[0]
    return wired("cold Weibull", 100, [(1, [ColdAgeing("a"), ColdAgeing("b")])]), answer


class Wearing(pc.Component):
    up, down = pc.Status(initial=True), pc.Status(failed=True)
    wear = pc.rate(up, down)(lambda self: 3e-8 * self.time**2)


def rising_rates():
    return wired("rising rates", 100, [(1, [Wearing(name) for name in "abc"])]), (-math.expm1(-0.01)) ** 3


def grace_time(rate=1e-3, repair=0.1, grace=15.0, horizon=200.0):
    """Two units; failure is both being down for `grace` in a row. Such outages are too rare to come twice."""
    generator = np.array([[-2 * rate, 2 * rate, 0], [repair, -repair - rate, rate], [0, 2 * repair, -2 * repair]])
    outages = integrate.quad(lambda t: rate * expm(generator * t)[0, 1], 0, horizon - grace, epsabs=0)[0]
    units = [Repairable(name, failure_rate=rate, repair_rate=repair) for name in "ab"]
    return wired("grace time", horizon, [(1, units)], grace), -math.expm1(-outages * math.exp(-2 * repair * grace))


def large_plant(components=200, seed=0, scale=1.0):
    """Groups of 2 to 5 in series, with random votes and rates."""
    random, groups = np.random.default_rng(seed), []
    while components:
        size = int(random.integers(2, 6)) if components > 6 else components
        spare = int(random.integers(1, min(size, 3)))
        rate = scale * (2e-6 if spare == 1 else 1e-4)
        rates = [(rate * 10 ** random.uniform(-0.5, 0.5), 0.1 * 10 ** random.uniform(-0.5, 0.5)) for _ in range(size)]
        groups.append((size - spare, rates))
        components -= size
    return markov_groups("large plant", 1000, groups)


CALIBRATION = {
    each.__name__: each
    for each in (
        series,
        parallel,
        no_repair,
        k_out_of_n,
        four_decades,
        standby,
        weibull,
        cold_weibull,
        rising_rates,
        grace_time,
    )
}
