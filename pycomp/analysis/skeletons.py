"""Failing runs, boiled down to their events and to the statistics on which their likelihood depends."""

import dataclasses
import enum
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycomp.compiler.expression import Node


class Kind(enum.StrEnum):
    """What a term's formula is, and what it adds to the log-likelihood."""

    EXPOSED = "exposed"  # a factor of a rate: minus itself
    FIRED = "fired"  # a rate: its logarithm
    DEMAND_FAILED = "demand failed"  # a probability: its logarithm
    DEMAND_MET = "demand met"  # a probability: the logarithm of its complement
    EXPIRED = "expired"  # a law, its two arguments and an age: the log-density
    SURVIVED = "survived"  # the same: the logarithm of the survival function
    # The rest add nothing. They show whether new values are valid, and whether the runs can speak for them.
    RATE = "rate"
    CHANCE = "chance"
    SCALE = "scale"  # 0 exactly when a rate is 0 in every state
    SWITCH = "switch"  # a comparison of parameters alone, which must keep its value


PROBES = (Kind.RATE, Kind.CHANCE, Kind.SCALE, Kind.SWITCH)
DEMANDS = (Kind.DEMAND_FAILED, Kind.DEMAND_MET)
TIMERS = (Kind.EXPIRED, Kind.SURVIVED)
NO_ENTRIES = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0)


class Term(NamedTuple):
    """Entry `k` adds `amounts[k]` times the term's value in `states[places[k]]` to the run `runs[k]`.

    `formula` reads parameters, and the columns of `states`. A rate that splits into parameters times state needs no
    column, and one entry for each run.
    """

    kind: Kind
    jump: int
    formula: tuple[Node, ...]
    states: np.ndarray
    runs: np.ndarray
    places: np.ndarray
    amounts: np.ndarray

    def merged(self) -> "Term":
        """With equal states stored once, and one entry for each run and state."""
        states, place_of = _distinct(self.states)
        width = max(1, len(states))
        pairs, pair_of = np.unique(self.runs.astype(np.int64) * width + place_of[self.places], return_inverse=True)
        runs, places = (each.astype(np.int32) for each in np.divmod(pairs, width))
        amounts = np.bincount(pair_of, self.amounts, pairs.size).astype(float)
        return self._replace(states=states, runs=runs, places=places, amounts=amounts)


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not rows.size:
        return rows[:1], np.zeros(len(rows), np.int64)
    order = np.lexsort(rows.T)
    ordered = rows[order]
    new = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    place_of = np.empty(len(rows), np.int64)
    place_of[order] = np.cumsum(new) - 1
    return ordered[new], place_of


@dataclass(frozen=True)
class Skeletons:
    """The runs that failed among `made`. `numbers` are their places in the seed's sequence.

    `events` are those of all runs end to end, `lengths` for each: twice the transition, plus 1 for a failed demand.
    Their `rounds` rise within a run, and are equal for events that fired together. `unresolved` are the transitions
    whose rates the journal could not integrate.
    """

    made: int
    numbers: np.ndarray
    log_weights: np.ndarray
    end_times: np.ndarray
    ended: np.ndarray
    lengths: np.ndarray
    events: np.ndarray
    rounds: np.ndarray
    terms: tuple[Term, ...]
    unresolved: frozenset[int] = frozenset()

    def __len__(self) -> int:
        return self.numbers.size

    @property
    def nbytes(self) -> int:
        arrays = [getattr(self, name) for name in ARRAYS] + [each for term in self.terms for each in term[3:]]
        return sum(each.nbytes for each in arrays)


ARRAYS = tuple(each.name for each in dataclasses.fields(Skeletons) if each.type is np.ndarray)


def joined(parts: Sequence[Skeletons]) -> Skeletons:
    firsts = np.cumsum([0, *map(len, parts)])[:-1]
    return Skeletons(
        made=sum(part.made for part in parts),
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in ARRAYS},
        terms=tuple(_joined_term(alike, firsts) for alike in zip(*(part.terms for part in parts), strict=True)),
        unresolved=frozenset().union(*(part.unresolved for part in parts)),
    )


def _joined_term(terms: Sequence[Term], firsts: np.ndarray) -> Term:
    if len(terms) == 1:
        return terms[0]
    offsets = np.cumsum([0, *(len(term.states) for term in terms)])[:-1]
    whole = terms[0]._replace(
        states=np.concatenate([term.states for term in terms]),
        runs=np.concatenate([term.runs + first for term, first in zip(terms, firsts, strict=True)]),
        places=np.concatenate([term.places + offset for term, offset in zip(terms, offsets, strict=True)]),
        amounts=np.concatenate([term.amounts for term in terms]),
    )
    return whole.merged()
