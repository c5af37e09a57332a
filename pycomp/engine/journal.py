"""What runs did, as rows that can be read with NumPy.

Each row has a `kind`, an `index`, a `time`, a `value`, a `factor` and an `anchor`.

| kind          | index       | value                | factor        | the anchor is the row at which     |
|---------------|-------------|----------------------|---------------|------------------------------------|
| BEGIN         | the run     |                      |               |                                    |
| END           | `ended`     | the log-weight       |               |                                    |
| SET           | a slot      | its new value        |               |                                    |
| FIRED         | transition  | a demand's chance    | its bias      | its round began                    |
| FAILED_DEMAND | transition  | the demand's chance  | odds factor   | its round began                    |
| STARTED       | transition  | the law's kind       |               | (itself)                           |
| EXPIRED       | transition  | a random timer's age | its bias      | the bias was set                   |
| STOPPED_TIMER | transition  | the timer's age      |               |                                    |
| STEERED       |             |                      |               | (itself)                           |
| EXPOSURE      | transition  | its true hazard run  | its bias      | the bias was set                   |
| NODE          | a unit      | a quadrature weight  |               | the unit's discrete values held    |

Any journal has all but the last two. With NODES, the integral of one of a unit's rates over a run is the sum over
that unit's nodes of `value` times the rate in the node's state. A timer that is running at the end has no
STOPPED_TIMER row.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pycomp.compiler import expression as ex
from pycomp.compiler.expression import Node
from pycomp.compiler.program import Program
from pycomp.engine.kernel.run import BEGIN, NODE, SET


class Journal:
    def __init__(self, rows: np.ndarray, program: Program, values: np.ndarray) -> None:
        self.rows, self._program, self._values = rows, program, values

    def where(self, *kinds: int) -> np.ndarray:
        """The positions of the rows of these kinds."""
        return np.flatnonzero(np.isin(self.rows["kind"], kinds))

    @functools.cached_property
    def begins(self) -> np.ndarray:
        return self.where(BEGIN)

    def run_of(self, positions: np.ndarray) -> np.ndarray:
        """Which of the journal's runs each row belongs to, counted from 0."""
        return np.searchsorted(self.begins, positions, side="right") - 1

    def read(self, leaf: Node, positions: np.ndarray) -> Any:
        """A leaf's value in the state that each of these rows refers to."""
        slot, rows = self._program.layout.slots[leaf], self.rows
        if leaf.op == "parameter":
            return self._values[slot]
        at = rows["anchor"][positions]
        if leaf.continuous:
            at = np.where(rows["kind"][positions] == NODE, positions, at)
        if leaf.op == "time":
            return rows["time"][np.where(rows["kind"][positions] == NODE, positions, np.minimum(at, positions))]
        return self._slot_before(slot, at, self.begins[self.run_of(positions)])

    def evaluate(
        self, nodes: Sequence[Node], positions: np.ndarray, changed: Mapping[Node, float] | None = None
    ) -> list[np.ndarray]:
        """Expressions in those states, with `changed` parameters."""
        changed = changed or {}
        values = ex.evaluate(nodes, lambda leaf: changed[leaf] if leaf in changed else self.read(leaf, positions))
        return [np.broadcast_to(each, positions.shape) for each in values]

    def states(self, positions: np.ndarray) -> np.ndarray:
        """Rows of state just before these rows, with the timers left out."""
        begins = self.begins[self.run_of(positions)]
        states = np.zeros((positions.size, self._program.layout.state_size))
        states[:, 0] = self.rows["time"][positions]
        for slot in range(1, self._program.layout.timers):
            states[:, slot] = self._slot_before(slot, positions, begins)
        return states

    def _slot_before(self, slot: int, positions: np.ndarray, begins: np.ndarray) -> np.ndarray:
        slots, sets = self._sets
        own = sets[np.searchsorted(slots, slot) : np.searchsorted(slots, slot, side="right")]
        last = np.concatenate([[-1], own])[np.searchsorted(own, positions)]
        return np.where(last > begins, self.rows["value"][last], self._values[slot])

    @functools.cached_property
    def _sets(self) -> tuple[np.ndarray, np.ndarray]:
        sets = self.where(SET)
        sets = sets[np.argsort(self.rows["index"][sets], kind="stable")]
        return self.rows["index"][sets], sets
