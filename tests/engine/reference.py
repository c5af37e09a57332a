"""A slow simulator that follows docs/semantics.md and shares no code with the engine.

A model is a list of `Part`s whose formulas are functions of a view of the state. `Reference` is one such view.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import solve_ivp

IDLE, BUSY, BROKEN = range(3)
# The step past a located crossing.
NUDGE = 1e-10


class TooManyEventsError(Exception):
    pass


@dataclass
class Move:
    kind: str
    sources: tuple
    target: int | None
    formula: object
    resets: dict = field(default_factory=dict)


@dataclass
class Part:
    start: float
    slope: object = None
    moves: list = field(default_factory=list)
    providers: tuple = ()
    at_least: int = 1


@dataclass
class Model:
    """A threshold holds while its margin is positive; a window, for the first `width` of each `period`."""

    horizon: float
    parts: list = field(default_factory=list)
    margins: list = field(default_factory=list)
    windows: list = field(default_factory=list)
    required: int | None = None


class Reference:
    def __init__(self, model, max_events=2000):
        self.model, self.events_left = model, max_events
        self.time = 0.0
        self.x = np.array([part.start for part in model.parts])
        self.count = [0.0] * len(model.parts)
        self.status = [IDLE] * len(model.parts)
        self.due, self.log = {}, []
        self.look()
        for index in range(len(model.parts)):
            self.set_timers(index, None)

    def external(self, function):
        return function

    def is_in(self, index, status):
        return self.status[index] == status

    def above(self, index):
        return self.sides[index]

    def within(self, index):
        return self.opened[index]

    def available(self, index):
        return self.status[index] != BROKEN and self.met(index)

    def met(self, index):
        part = self.model.parts[index]
        return not part.providers or sum(map(self.available, part.providers)) >= part.at_least

    def demanded(self, index):
        for owner, part in enumerate(self.model.parts):
            chosen = index in part.providers and index in list(filter(self.available, part.providers))[: part.at_least]
            if chosen and self.met(owner) and (owner == self.model.required or self.demanded(owner)):
                return True
        return False

    def look(self):
        """Comparisons keep these values until the next event."""
        self.sides = [margin(self) > 0 for margin in self.model.margins]
        self.opened = [(self.time + NUDGE) % period < width for period, width in self.model.windows]

    def set_timers(self, index, fired):
        for number, move in enumerate(self.model.parts[index].moves):
            if move.kind == "after" and self.status[index] not in move.sources:
                self.due.pop((index, number), None)
            elif move.kind == "after" and (number == fired or (index, number) not in self.due):
                self.due[index, number] = self.time + move.formula(self)

    def is_enabled(self, index, number):
        move = self.model.parts[index].moves[number]
        if self.status[index] not in move.sources or move.kind == "rate":
            return False
        return move.formula(self) if move.kind == "when" else self.due[index, number] <= self.time

    def fire(self, chosen):
        moves = {index: self.model.parts[index].moves[number] for index, number in chosen.items()}
        resets = [(name, index, value(self)) for index, move in moves.items() for name, value in move.resets.items()]
        for name, index, value in resets:
            getattr(self, name)[index] = value
        for index, move in moves.items():
            self.status[index] = self.status[index] if move.target is None else move.target
            self.log.append((self.time, index, chosen[index]))
        self.look()
        for index, number in chosen.items():
            self.set_timers(index, number)

    def settle(self):
        while True:
            self.events_left -= 1
            if self.events_left < 0:
                raise TooManyEventsError
            chosen = {}
            for index, part in enumerate(self.model.parts):
                for number in range(len(part.moves)):
                    if index not in chosen and self.is_enabled(index, number):
                        chosen[index] = number
            if not chosen:
                return
            self.fire(chosen)

    def slopes(self, time, x):
        self.time, self.x = time, x
        return np.array([part.slope(self) if part.slope else 0.0 for part in self.model.parts])

    def crossing(self, margin):
        def event(time, x):
            self.time, self.x = time, x
            return margin(self)

        event.terminal = True
        return event

    def next_edge(self):
        now = self.time + NUDGE
        starts = [(period * math.floor(now / period), period, width) for period, width in self.model.windows]
        return min((s + (width if s + width > now else period) for s, period, width in starts), default=math.inf)

    def flow(self, until):
        end = min(until, self.next_edge(), *self.due.values())
        events = [self.crossing(margin) for margin in self.model.margins]
        path = solve_ivp(
            self.slopes, (self.time, end), self.x, "LSODA", events=events, rtol=1e-11, atol=1e-12, max_step=0.05
        )
        time, x = path.t[-1], path.y[:, -1].copy()
        if path.status == 1:
            time, x = time + NUDGE, x + NUDGE * self.slopes(time, x)
        self.time, self.x = time, x
        self.look()

    def advance(self, until):
        self.settle()
        while self.time < until:
            self.flow(until)
            self.settle()

    def run(self, times, chances=()):
        """The variables at `times`, given each random jump as (time, part, move)."""
        rows = []
        for time, index, number in sorted([*chances, *((time, -1, -1) for time in times)]):
            self.advance(time)
            if index < 0:
                rows.append([*self.x, *self.count])
            else:
                self.fire({index: number})
        return np.array(rows)
