"""Lays a compiled model out in the memory that one thread's kernel works in."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pycomp.compiler.emit import call
from pycomp.compiler.expression import TIME
from pycomp.compiler.formulas import Formulas
from pycomp.compiler.layout import TIMER_SIZE
from pycomp.compiler.process import Process
from pycomp.compiler.program import Program
from pycomp.compiler.recurrences import Recurrences
from pycomp.compiler.units import latched_jumps
from pycomp.engine.hooks import DEFERRED
from pycomp.engine.kernel.run import (
    PATH_TERMS,
    RECENT,
    SAMPLES,
    SEGMENT_PIECES,
    SEGMENT_TRANSITIONS,
    Reader,
    Run,
    Segment,
    Span,
    Step,
    Timer,
    Transition,
    Unit,
)
from pycomp.engine.kernel.special import special_functions
from pycomp.engine.kernel.steps import VECTORS
from pycomp.native.curves import register
from pycomp.native.random import STREAM_WORDS
from pycomp.native.structs import Record, Struct, address_of
from pycomp.native.vectors import VECTOR_SIZE, padded

# How many modes are remembered: among all units, unless a unit's lines would exceed so many words, and at least.
_LINES, _LINE_WORDS, _LEAST_LINES = 2048, 2**21, 32
# How many Taylor steps a unit keeps, unless those of all units would exceed so many words.
_STEPS, _STEP_WORDS = 1024, 2**20
# How many segments are kept, unless they would exceed so many words. A lone variable is on a threshold at the end of
# each, and so has few; other variables take many cycles to settle into one.
_LONE_SEGMENTS, _SEGMENTS, _SEGMENT_WORDS = 256, 4096, 2**18


def status_offsets(formulas: Formulas) -> np.ndarray:
    """Where each component's statuses start in a table of all statuses; and, last, that table's size."""
    return np.cumsum([0, *(max(1, len(part.statuses)) for part in formulas.parts)], dtype=np.int64)


def initial_values(process: Process, program: Program) -> np.ndarray:
    for curve in process.formulas.curves:
        register(curve)
    values = np.zeros(program.layout.size)
    for leaf, value in process.numbers.items():
        values[program.layout.slots[leaf]] = value
    for setup in program.setups:
        call(program.code.address(setup), values, values)
    return values


class Workspace:
    def __init__(self, process: Process, program: Program, initial: np.ndarray) -> None:
        self._program = program
        self._held: list[np.ndarray] = []
        self.values = initial.copy()
        self._base = address_of(self.values)
        layout, formulas = program.layout, program.formulas
        clocks = len(program.units) + len(layout.timed) + 1
        leaves = 1 << (clocks - 2).bit_length()
        self.run = Record(
            Run,
            **self._tables(),
            **{name: np.zeros(len(program.units), np.int64) for name in ("touched", "dirty")},
            **{name: np.zeros(layout.state_size, np.int64) for name in ("reset_round", "reset_by", "reset_adds")},
            **{name: np.zeros(clocks) for name in ("budgets", "spent")},
            **{name: self._at(getattr(layout, name)) for name in ("factors", "rates", "integrands", "scores")},
            values=self.values,
            initial=initial,
            state_size=layout.state_size,
            part_count=len(formulas.parts),
            part_statuses=status_offsets(formulas),
            integrand_count=len(formulas.integrands),
            observation=program.code.address(program.observation.function),
            observation_slot=program.observation.first,
            failure_slot=layout.failure,
            unit_count=len(program.units),
            jump_count=len(formulas.jumps),
            timer_count=len(layout.timed),
            starter=-1 if formulas.starter is None else formulas.starter,
            special=special_functions() if layout.timed or formulas.draws else None,
            deferred=DEFERRED,
            horizon=process.horizon,
            tolerance=process.tolerance,
            resolution=process.resolution,
            # A rate that a located crossing leaves a rounding error below zero is no mistake.
            least_rate=-1e-9 / process.horizon,
            patience=10_000 + 4 * len(formulas.jumps),
            **self._segments(),
            stream=np.zeros(STREAM_WORDS, np.uint64),
            due=np.full(leaves, math.inf),
            winners=_first_winners(leaves),
            leaves=leaves,
            firing=np.zeros(2 * len(formulas.jumps) + 1, np.int64),
            scratch=np.empty(self._scratch_size()),
            pivots=np.zeros(layout.state_size, np.int64),
            exposures=np.zeros(len(formulas.jumps)),
            integrals=np.zeros(len(formulas.integrands)),
            recent=np.zeros(RECENT, np.int64),
        )

    def _tables(self) -> dict[str, np.ndarray]:
        program = self._program
        counts = [len(program.readers.get(slot, ())) for slot in range(program.layout.size)]
        readers = np.zeros(len(counts), Span.dtype)
        readers["last"] = np.cumsum(counts)
        readers["first"] = readers["last"] - counts
        pairs = [(slot, unit) for slot in sorted(program.readers) for unit in program.readers[slot]]
        return {
            "readers": readers,
            "reader_list": np.array([(u, program.units[u].weights.get(s, 0.0)) for s, u in pairs], Reader.dtype),
            "units": _table(Unit, map(self._unit, range(len(program.units)))),
            "transitions": _table(Transition, self._transitions()),
            "timers": _table(Timer, map(self._timer, range(len(program.layout.timed)))),
        }

    def _unit(self, index: int) -> dict[str, Any]:
        unit, first = self._program.units[index], self._program.layout.first_flow[index]
        size = len(unit.formulas.derivatives)
        shared = min(_LINES >> (len(self._program.units) - 1).bit_length(), _LINE_WORDS >> unit.width.bit_length())
        lines = max(_LEAST_LINES, shared) if unit.cached else 1
        return {
            **{name: self._program.code.address(function) for name, function in unit.functions.items()},
            **self._list("export", unit.exports),
            **self._list("jump", unit.formulas.rates),
            **self._list("integrand", unit.formulas.integrands),
            "sensed": self._at(unit.sensed),
            **dict.fromkeys(("lines", "mode"), self._hold(np.zeros(lines * unit.width))),
            "line_mask": lines - 1,
            "width": unit.width,
            "first_gauge": unit.gauges,
            "gauge_count": unit.gauge_count,
            "first_choice": unit.choices,
            "choice_count": len(unit.formulas.choices),
            "x": self._at(first),
            "first_slot": first,
            "size": size,
            "has_clock": TIME in unit.formulas.derivatives,
            "has_pulses": unit.formulas.has_pulses,
            "first_slope": unit.slopes,
            "first_coefficient": unit.coefficients,
            **self._path(size, unit.recurrences),
            "hazards": self._hold(np.zeros(2 * SAMPLES)),
            "spent_by_piece": self._hold(np.zeros(2 * SEGMENT_PIECES)),
        }

    def _path(self, size: int, series: Recurrences | None) -> dict[str, int]:
        rows = np.zeros((PATH_TERMS + 2, series.width if series else padded(size)))
        fields = {"path": self._hold(rows), "stride": rows.shape[1]}
        if series:
            orders = np.arange(1, PATH_TERMS)
            rows[orders, -VECTOR_SIZE], rows[orders, 1 - VECTOR_SIZE] = orders, 1 / orders
            fields |= {
                "channels": series.channels,
                "convolutions": series.convolutions,
                "least_order": series.least_order,
            }
            fields |= self._steps(series.channels)
        return fields

    def _steps(self, channels: int) -> dict[str, int]:
        width = (PATH_TERMS + 2) * channels
        count = min(_STEPS, _STEP_WORDS >> (width * len(self._program.units)).bit_length())
        steps = np.zeros(count, Step.dtype)
        steps["rows"] = self._hold(np.empty(count * width)) + 8 * width * np.arange(count)
        digests = self._hold(np.zeros(2 * count, np.int64))
        return {"steps": self._hold(steps), "digests": digests, "step_mask": max(0, count - 1)}

    def _transitions(self) -> Iterable[dict[str, Any]]:
        program, formulas = self._program, self._program.formulas
        slots, offsets = program.layout.slots, status_offsets(formulas)
        timed_parts = [formulas.jumps[index].part for index in program.layout.timed]
        timers = np.searchsorted(timed_parts, np.arange(len(formulas.parts) + 1))
        for jump, effects in zip(formulas.jumps, program.effects, strict=True):
            statuses = range(offsets[jump.part + 1] - offsets[jump.part])
            yield {
                **self._list("read", effects.units),
                **self._list("reset", [slots[variable] for variable, _ in jump.resets]),
                **self._list("draw", [slots[draw] - program.layout.scores for draw in jump.draws]),
                "continued": jump.continued,
                "cumulative": effects.first + len(jump.effects) if jump in program.cumulative else 0,
                "slot": slots[formulas.parts[jump.part].status],
                "statuses": offsets[jump.part],
                "sources": self._hold(np.array([status in jump.sources for status in statuses], np.int64)),
                "target": jump.target,
                "fails_to": jump.fails_to,
                "latch": slots[jump.latch] if jump.latch else 0,
                "effects": program.code.address(effects.function),
                "outcome": effects.first,
                "first_timer": timers[jump.part],
                "last_timer": timers[jump.part + 1],
                "chance": math.nan,
            }
        for index in latched_jumps(formulas):
            yield {"slot": slots[formulas.jumps[index].latch or TIME], "target": 0, "fails_to": -1}

    def _timer(self, index: int) -> dict[str, Any]:
        layout, law = self._program.layout, self._program.laws[index]
        return {
            **self._list("read", law.units),
            "transition": layout.timed[index],
            "state": self._at(layout.timers + TIMER_SIZE * index),
            "law": self._program.code.address(law.function),
            "outcome": law.first,
            "due_slot": layout.due_flags + index,
        }

    def _segments(self) -> dict[str, Any]:
        unit, *others = self._program.units
        size = len(unit.formulas.derivatives)
        if others or not unit.cached or not size or TIME in unit.formulas.derivatives:
            return {}
        widths = {"origins": size, "ends": size, "later_spent": 2 * (SEGMENT_PIECES - 1)}
        widths |= {"transitions": SEGMENT_TRANSITIONS, "integrals": len(unit.formulas.integrands)}
        width = sum(widths.values())
        count = min(_LONE_SEGMENTS if size == 1 else _SEGMENTS, max(1, _SEGMENT_WORDS >> width.bit_length()))
        segments = np.zeros(count, Segment.dtype)
        places = self._hold(np.zeros(count * width)) + 8 * width * np.arange(count)
        for name, words in widths.items():
            segments[name] = places
            places += 8 * words
        return {"segments": segments, "segment_count": count}

    def _scratch_size(self) -> int:
        sizes = [1]
        for unit in self._program.units:
            size, channels = len(unit.formulas.derivatives), unit.gauge_count + len(unit.formulas.integrands) + 2
            sizes += [size * (VECTORS + size), channels * SAMPLES + size]
        return max(sizes)

    def _at(self, slot: int) -> int:
        return self._base + 8 * slot

    def _hold(self, array: np.ndarray) -> int:
        self._held.append(array)
        return address_of(array)

    def _list(self, name: str, items: Iterable[Any]) -> dict[str, int]:
        array = np.array(list(items), np.int64)
        return {f"{name}s": self._hold(array) if array.size else 0, f"{name}_count": len(array)}


def _table(struct: type[Struct], rows: Iterable[dict[str, Any]]) -> np.ndarray:
    return np.array([tuple(row.get(name, 0) for name in struct.fields) for row in rows], struct.dtype)


def _first_winners(leaves: int) -> np.ndarray:
    winners = np.concatenate([np.zeros(leaves, np.int64), np.arange(leaves)])
    for node in range(leaves - 1, 0, -1):
        winners[node] = winners[2 * node]
    return winners
