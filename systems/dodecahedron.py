"""The dodecahedron network: 20 nodes and 30 links, in which two opposite corners must stay connected."""

import math

import networkx as nx

import pycomp as pc
from pycomp.arguments import positive_number

LINKS = """1-2 1-3 1-4 2-5 2-6 3-7 3-8 4-9 4-10 5-10 5-11 6-7 6-12 7-13 8-9 8-14 9-15 10-16 11-12 11-17 12-18 13-14
    13-18 14-19 15-16 15-19 16-17 17-20 18-20 19-20"""
TERMINALS = (1, 20)


def build(rate: float = 1e-3, link_failure: float | None = None) -> pc.Network:
    """Shocks strike each link and each node but the terminals at `rate`, for one unit of time.

    With `link_failure`, only the links fail, with that probability.
    """
    graph = nx.parse_edgelist(LINKS.split(), delimiter="-", nodetype=int)
    if link_failure is not None:
        return pc.Network(graph, TERMINALS, link_failure)
    chance = -math.expm1(-positive_number(rate, "rate"))
    return pc.Network(graph, TERMINALS, chance, {node: chance for node in graph if node not in TERMINALS})
