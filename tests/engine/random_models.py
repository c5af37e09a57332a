"""Draws hybrid models for the reference simulator, and builds each as a system too."""

import math
import random

import numpy as np
from engine.reference import BROKEN, BUSY, IDLE, Model, Move, Part

import pycomp as pc


class Draw(random.Random):
    """`coupling` is the chance that a formula reads another part's variable."""

    def __init__(self, seed, size, flowing, coupling):
        super().__init__(seed)
        self.size, self.flowing, self.coupling = size, flowing, coupling
        self.model = Model(horizon=12.0)
        self.model.required = 0
        for index in range(size):
            part = Part(self.uniform(-1, 1), self.slope(index) if index < flowing else None, self.moves(index))
            later = range(index + 1, size)
            if later and (index == 0 or self.random() < 0.3):
                part.providers = tuple(self.sample(later, min(len(later), self.randint(1, 3))))
                part.at_least = self.randint(1, max(1, len(part.providers) - 1))
            self.model.parts.append(part)

    def partner(self, index):
        return self.randrange(self.flowing) if index >= self.flowing or self.random() < self.coupling else index

    def threshold(self, margin):
        self.model.margins.append(margin)
        number = len(self.model.margins) - 1
        return lambda s: s.above(number)

    def signal(self, index):
        """A condition on the rest of the model."""
        other, status, level = self.randrange(self.size), self.randrange(2), self.uniform(-0.8, 0.8)
        one = self.randrange(self.flowing)
        two = self.partner(one)
        kind = self.randrange(9 if self.coupling else 8)
        if kind == 0:
            period = self.uniform(2, 6)
            self.model.windows.append((period, period * self.uniform(0.2, 0.8)))
            number = len(self.model.windows) - 1
            return lambda s: s.within(number)
        if kind == 1 and one != index:
            return self.threshold(lambda s: s.x[one] - level)
        if kind == 2:
            return self.threshold(lambda s: s.count[other] % 2 - 0.5)
        if kind == 3:
            return lambda s: s.demanded(index)
        if kind == 4:
            return lambda s: s.available(other)
        if kind == 8 and index not in (one, two):
            return self.threshold(lambda s: s.x[one] * s.x[two] + 0.3 * np.sin(s.time) - level)
        return lambda s: s.is_in(other, status)

    def slope(self, i):
        j, other, signal = self.partner(i), self.randrange(self.size), self.signal(i)
        a, b, c = self.uniform(0.3, 1.5), self.uniform(1.2, 2), self.uniform(0.1, 0.5)

        def drive(s):
            return (b if s.is_in(i, BUSY) else -b) + (c if signal(s) else 0.0)

        simple = [
            drive,
            lambda s: a * (drive(s) - s.x[i]),
            lambda s: a * (drive(s) - s.x[i]) + c * (s.count[other] % 3),
            lambda s: (a if signal(s) else c) * (drive(s) - s.x[i]),
            lambda s: drive(s) - a * s.x[i] + c * s.x[j],
        ]
        hard = [
            lambda s: drive(s) - c * s.x[i] ** 3 + c * np.sin(s.x[j]),
            lambda s: drive(s) - a * s.x[i] + c * np.cos(2 * s.time),
            lambda s: drive(s) - a * s.x[i] + c * s.time / 12,
            lambda s: drive(s) - c * s.external(math.atan)(s.x[j]) - c * s.x[i],
            lambda s: drive(s) - c * abs(s.x[j]) - a * min(s.x[i], 0.3),
            lambda s: 3000 * (c * s.x[j] - s.x[i]) + drive(s),
        ]
        return self.choice(hard if self.random() < 0.25 else simple)

    def delay(self, index):
        length, other = self.uniform(0.7, 4), self.randrange(self.flowing)
        return self.choice([lambda s: length, lambda s: length + 0.3 * np.sin(s.x[other])])

    def moves(self, i):
        low, high, rate = self.uniform(-0.9, -0.2), self.uniform(0.2, 0.9), self.uniform(0.2, 2) / self.size / 4
        signal, other, read = self.signal(i), self.randrange(self.flowing), self.partner(i)
        tally = {"count": lambda s: s.count[i] + 1}
        shift = self.choice([{}, {}, tally, {"x": lambda s: low / 2}, {"x": lambda s: 0.1 * np.sin(s.x[other] + 1)}])
        if i < self.flowing:
            up, down = self.threshold(lambda s: low - s.x[i]), self.threshold(lambda s: s.x[i] - high)
            start = self.choice([up, up, lambda s: up(s) and signal(s)])
            moves = [Move("when", (IDLE,), BUSY, start), Move("when", (BUSY,), IDLE, down, shift)]
        else:
            stop = Move("after", (BUSY,), IDLE, self.delay(i), shift)
            stop = self.choice([stop, Move("when", (BUSY,), IDLE, lambda s: not signal(s), tally)])
            moves = [Move("when", (IDLE,), BUSY, signal), stop]
        if self.random() < 0.3:
            moves.append(Move("after", (IDLE, BUSY), self.choice([None, BROKEN]), self.delay(i), tally))
        hazards = [lambda s: rate, lambda s: rate * (2 if signal(s) else 0.5)]
        if i < self.flowing or self.coupling:
            hazards.append(lambda s: rate * (1 + 0.1 * s.x[read] ** 2))
        moves.append(Move("rate", (IDLE, BUSY), BROKEN, self.choice(hazards)))
        moves.append(Move("after", (BROKEN,), IDLE, self.delay(i), self.choice([{}, {"x": lambda s: high / 2}])))
        return moves


class Column:
    def __init__(self, components, name):
        self.components, self.name = components, name

    def __getitem__(self, index):
        return getattr(self.components[index], self.name)


class Built:
    """The model as `system`, and the view through which its methods read the state."""

    external = staticmethod(pc.external)

    def __init__(self, model):
        self.model, self.system = model, pc.System("random", model.horizon, tolerance=1e-10)
        self.parts = [self.system.add(self.component(index, part)) for index, part in enumerate(model.parts)]
        self.x, self.count = Column(self.parts, "x"), Column(self.parts, "count")
        for owner, part in zip(self.parts, model.parts, strict=True):
            for index in part.providers:
                self.system.connect(self.parts[index], owner.supply)
        self.system.requires(self.parts[model.required].supply)
        self.system.fails_when(lambda: self.x[0] > 1e9)
        self.names = [f"{part.name}.{name}" for name in ("x", "count") for part in self.parts]

    def component(self, index, part):
        statuses = [pc.Status(initial=True), pc.Status(), pc.Status(failed=True)]
        body = {f"status{number}": status for number, status in enumerate(statuses)}
        body |= {"x": pc.Variable(part.start), "count": pc.Variable(0.0)}
        if part.providers:
            body["supply"] = pc.Need(at_least=part.at_least)
        if part.slope:
            body["slope"] = pc.derivative(body["x"])(self.method(part.slope))
        for number, move in enumerate(part.moves):
            declare = getattr(pc, move.kind)(
                [statuses[each] for each in move.sources],
                None if move.target is None else statuses[move.target],
                resets={body[name]: self.method(value) for name, value in move.resets.items()},
            )
            body[f"move{number}"] = declare(self.method(move.formula))
        return type("Drawn", (pc.Component,), body)(f"part{index}")

    def method(self, formula):
        return lambda _: formula(self)

    @property
    def time(self):
        return self.parts[0].time

    def is_in(self, index, status):
        return getattr(self.parts[index], f"status{status}")

    def above(self, index):
        return self.model.margins[index](self) > 0

    def within(self, index):
        period, width = self.model.windows[index]
        return self.time % period < width

    def available(self, index):
        return self.parts[index].available

    def demanded(self, index):
        return self.parts[index].demanded
