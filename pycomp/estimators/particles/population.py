"""Weighted particles. Those in the same state form a cluster, which is stored and scored once."""

from typing import Any, NamedTuple

import numpy as np

from pycomp.estimators.particles.resampling import added_up
from pycomp.native.jit import inline, plain_entry

# The ancestor of a particle to which nothing random has happened yet.
NO_ANCESTOR = -1
# In place of how a run ended: its copies have gone on for it.
REPLACED = -1
# Some copies ignore the potential, so that none can bias the estimate. Those given by weight bound the new weights.
# Those given evenly to the clusters bound a weight's growth, where the potential overlooks a dangerous state.
_SHARE_BY_WEIGHT = 0.05
_EVEN_SHARE = 0.05
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Population(NamedTuple):
    """Particle `i` is in the state `states[rows[i]]`. A weight is the probability that the particle stands for."""

    states: np.ndarray
    rows: np.ndarray
    weights: np.ndarray
    ancestors: np.ndarray


class Arrival(NamedTuple):
    """Particles, and how the run to each of their states ended, as in `Runs.ended`."""

    particles: Population
    ended: np.ndarray


def joined(arrivals: list[Arrival]) -> Arrival:
    if len(arrivals) == 1:
        return arrivals[0]
    parts, first = [], 0
    for (states, rows, weights, ancestors), ended in arrivals:
        parts.append((states, rows + first, weights, ancestors, ended))
        first += len(states)
    *fields, ended = map(np.concatenate, zip(*parts, strict=True))
    return Arrival(Population(*fields), ended)


def clustered(particles: Population, ended: np.ndarray) -> Population:
    """Drop the particles whose row has ended, merge equal rows, and put each cluster's particles side by side."""
    states, rows, weights, ancestors = particles
    labels, firsts = np.empty((2, len(states)), np.int64)
    table = np.zeros(2 << (len(states) - 1).bit_length(), np.int32)
    clusters = _label_rows(states.view(np.uint64), ended, table, labels, firsts)
    out = np.empty_like(rows), np.empty_like(weights), np.empty_like(ancestors)
    size = _group(rows, weights, ancestors, labels, np.zeros(clusters + 1, np.int64), *out)
    return Population(states.take(firsts[:clusters], axis=0), *(each[:size] for each in out))


def shares_of(particles: Population, log_potentials: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Each particle's chance of being picked, given the logarithm of its cluster's potential.

    Also give their effective sample size, and the logarithm of the sum of weight times potential.
    """
    shares, (totals, masses) = np.empty(particles.rows.size), np.zeros((2, log_potentials.size))
    size, log_mass = _share(particles.rows, particles.weights, log_potentials, totals, masses, shares)
    return shares, size, log_mass


def selected(particles: Population, shares: np.ndarray, counts: np.ndarray) -> tuple[Population, np.ndarray]:
    """The particles that have copies, each with the weight of one copy, and their counts."""
    states, rows, weights, ancestors = particles
    (kept,), copies = counts.nonzero(), counts.sum()
    rows, opens = rows[kept], np.ones(kept.size, bool)
    opens[1:] = rows[1:] != rows[:-1]
    weights = weights[kept] / (copies * shares[kept])
    return Population(states.take(rows[opens], axis=0), opens.cumsum() - 1, weights, ancestors[kept]), counts[kept]


@plain_entry
def _label_rows(words: np.ndarray, ended: np.ndarray, table: np.ndarray, labels: np.ndarray, firsts: np.ndarray) -> int:
    """Number the distinct rows, with -1 for those that ended. Write the first row of each number, and count them."""
    mask, count = table.size - 1, 0
    for row in range(len(words)):
        labels[row] = -1
        if not ended[row]:
            slot = _hash(words, row) & mask
            while table[slot] and not _same(words, row, firsts[table[slot] - 1]):
                slot = (slot + 1) & mask
            if not table[slot]:
                firsts[count] = row
                count += 1
                table[slot] = count
            labels[row] = table[slot] - 1
    return count


@plain_entry
def _group(
    rows: np.ndarray,
    weights: np.ndarray,
    ancestors: np.ndarray,
    labels: np.ndarray,
    places: np.ndarray,
    new_rows: np.ndarray,
    new_weights: np.ndarray,
    new_ancestors: np.ndarray,
) -> int:
    """A counting sort of the living particles by their rows' labels. Return how many there are."""
    for i in range(rows.size):
        if labels[rows[i]] >= 0 and weights[i] > 0:
            places[labels[rows[i]] + 1] += 1
    for label in range(places.size - 1):
        places[label + 1] += places[label]
    for i in range(rows.size):
        label = labels[rows[i]]
        if label >= 0 and weights[i] > 0:
            j = places[label]
            places[label] += 1
            new_rows[j], new_weights[j], new_ancestors[j] = label, weights[i], ancestors[i]
    return places[-1]


@inline
def _hash(words: np.ndarray, row: int) -> Any:
    mixed = np.uint64(0)
    for column in range(words.shape[1]):
        mixed = (mixed ^ (mixed >> np.uint64(32)) ^ words[row, column]) * _MIXER
    return np.int64(((mixed ^ (mixed >> np.uint64(32))) * _MIXER) >> np.uint64(33))


@inline
def _same(words: np.ndarray, row: int, other: int) -> bool:
    column = 0
    while column < words.shape[1] and words[row, column] == words[other, column]:
        column += 1
    return column == words.shape[1]


@plain_entry
def _share(
    rows: np.ndarray,
    weights: np.ndarray,
    log_potentials: np.ndarray,
    totals: np.ndarray,
    masses: np.ndarray,
    shares: np.ndarray,
) -> tuple[float, float]:
    for i in range(rows.size):
        totals[rows[i]] += weights[i]
    top, total, clusters = -np.inf, 0.0, 0
    for row in range(totals.size):
        if totals[row] > 0:
            top, total, clusters = max(top, log_potentials[row]), total + totals[row], clusters + 1
    for row in range(totals.size):
        if totals[row] > 0:
            masses[row] = totals[row] * (np.exp(log_potentials[row] - top) if top > -np.inf else 1.0)
    mass, squares = added_up(masses), 0.0
    for i in range(rows.size):
        row = rows[i]
        blind = _SHARE_BY_WEIGHT * (totals[row] / total) + _EVEN_SHARE / clusters
        guided = (1 - _SHARE_BY_WEIGHT - _EVEN_SHARE) * (masses[row] / mass)
        shares[i] = (blind + guided) * (weights[i] / totals[row])
        squares += shares[i] * shares[i]
    return 1 / squares, top + np.log(mass)
