"""Finds the blocks of a graph that can be exchanged: like components, like trains of them, and so on.

Colours are refined until equal colours have equal neighbourhoods (Weisfeiler and Leman, 1968). The nodes whose colour
is unique are then set aside, and the rest falls into connected blocks, each of which is divided in the same way. When
that ends, two blocks of one parent that share a colour are isomorphic, node for node, so nothing is left to verify.
A block with no unique node, such as a ring, is given one, at the price of some of its symmetry.
"""

from typing import NamedTuple

import numpy as np

from pycomp.native.jit import inline, plain_entry

# Single nodes that are told apart before whole classes are, which is quicker and gives up more.
_PATIENCE = 16


class Blocks(NamedTuple):
    """Block 0 is the whole, and a block comes after its parent. Nodes of one colour can be exchanged."""

    colours: np.ndarray
    of_node: np.ndarray
    parents: np.ndarray


def blocks_of(colours: np.ndarray, edges: np.ndarray) -> Blocks:
    """`edges` has the rows tail, head and label. Only nodes of one colour can turn out to be alike."""
    colours, attempts = colours.copy(), 0
    while True:
        _refine(colours, edges)
        of_node, parents, stuck = _divide(colours, edges, attempts >= _PATIENCE)
        if not stuck:
            return Blocks(colours, of_node, parents)
        attempts += 1


@inline
def mixed(word: int) -> int:
    """The finalizer of SplitMix64, on signed words."""
    word = (word ^ (word >> 30 & 0x3FFFFFFFF)) * -4658895280553007687
    word = (word ^ (word >> 27 & 0x1FFFFFFFFF)) * -7723592293110705685
    return word ^ (word >> 31 & 0x1FFFFFFFF)


def _refine(colours: np.ndarray, edges: np.ndarray) -> None:
    before, sums = -1, np.empty_like(colours)
    while (changes := int(np.count_nonzero(np.diff(np.sort(colours))))) > before:
        _mix_neighbours(colours, edges, sums)
        colours[:], before = sums, changes


@plain_entry
def _mix_neighbours(colours: np.ndarray, edges: np.ndarray, sums: np.ndarray) -> None:
    for node in range(colours.size):
        sums[node] = mixed(colours[node] + 1)
    for edge in range(edges.shape[1]):
        tail, head, label = edges[0, edge], edges[1, edge], 2 * edges[2, edge] + 2
        sums[tail] += mixed(mixed(colours[head] + 1) + label)
        sums[head] += mixed(mixed(colours[tail] + 1) + label + 1)


def _divide(colours: np.ndarray, edges: np.ndarray, hasty: bool) -> tuple[np.ndarray, np.ndarray, bool]:
    """If some blocks have no unique node, this changes `colours` to give them one, and says that it is stuck."""
    classes = np.unique(colours, return_inverse=True)[1]
    of_node, parents, left = np.zeros(colours.size, np.int64), np.zeros(1, np.int64), np.arange(colours.size)
    while True:
        _, groups, sizes = np.unique(
            of_node[left] * colours.size + classes[left], return_inverse=True, return_counts=True
        )
        sizes = sizes[groups]
        order = np.lexsort((colours[left], sizes, of_node[left]))
        smallest = order[np.unique(of_node[left][order], return_index=True)[1]]
        # The whole needs no unique node: it can fall apart without.
        stuck = smallest[(sizes[smallest] > 1) & (of_node[left[smallest]] > 0)]
        if stuck.size:
            chosen = left[np.isin(groups, groups[stuck])] if hasty else left[stuck]
            colours[chosen] += 1 + chosen * hasty
            return of_node, parents, True
        if not (left := left[sizes > 1]).size:
            return of_node, parents, False
        leaders, blocks = np.unique(_leaders(left, colours.size, edges), return_inverse=True)
        of_node[left], parents = parents.size + blocks, np.append(parents, of_node[leaders])


def _leaders(nodes: np.ndarray, size: int, edges: np.ndarray) -> np.ndarray:
    """For each of `nodes`, the first that it is connected to through them."""
    leaders = np.full(size, -1)
    leaders[nodes] = nodes
    _join(nodes, edges, leaders)
    return leaders[nodes]


@plain_entry
def _join(nodes: np.ndarray, edges: np.ndarray, leaders: np.ndarray) -> None:
    for edge in range(edges.shape[1]):
        tail, head = edges[0, edge], edges[1, edge]
        if leaders[tail] >= 0 and leaders[head] >= 0:
            while leaders[tail] != leaders[head]:
                if leaders[tail] < leaders[head]:
                    tail, head = head, tail
                above = leaders[tail]
                leaders[tail] = leaders[head]
                tail = tail if above == tail else above
    for node in nodes:
        leaders[node] = leaders[leaders[node]]
