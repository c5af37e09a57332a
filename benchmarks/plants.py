"""Two plants whose physics has no closed form, and two small models for the methods that allow none.

`baselines` has the first two's numbers, and a single-purpose loop for each.
"""

import itertools

import networkx as nx
import numpy as np
from baselines import reactor as r, thermal_network as n

import pycomp as pc
from pycomp.library import Equipment


class Cooler(pc.Component):
    """A pump or a fan, which fails more often as it gets hotter."""

    working = pc.Status(initial=True)
    broken = pc.Status(failed=True)

    failure_rate, repair_rate = pc.Parameter(), pc.Parameter()
    reference, sensitivity = pc.Parameter(), pc.Parameter()
    temperature = pc.Input()

    @pc.rate(working, broken)
    def failure(self):
        return self.failure_rate * np.exp(self.sensitivity * (self.temperature - self.reference))

    @pc.rate(broken, working)
    def repair(self):
        return self.repair_rate


class Reactor(pc.Component):
    """A stirred tank with an exothermic reaction, in a cooling jacket."""

    concentration, temperature, jacket = (pc.Variable(value) for value in r.INITIAL)
    pumps = pc.Input(combine="sum")

    @pc.output
    def reaction(self):
        return r.SPEED * self.concentration * np.exp(r.ACTIVATION * (1 / r.REFERENCE - 1 / self.temperature))

    @pc.derivative(concentration)
    def feeding(self):
        return r.DILUTION * (1 - self.concentration) - self.reaction

    @pc.derivative(temperature)
    def heating(self):
        exchange = r.EXCHANGE * (self.temperature - self.jacket)
        return r.DILUTION * (r.FEED - self.temperature) + r.HEAT * self.reaction - exchange

    @pc.derivative(jacket)
    def cooling(self):
        return r.EXCHANGE * (self.temperature - self.jacket) - r.PUMPING * self.pumps * (self.jacket - r.COOLANT)


class Node(pc.Component):
    """A slice of a heated bar. It conducts to its neighbours, radiates, and is blown on by the fans."""

    temperature = pc.Variable(n.INITIAL)
    heating, sides = pc.Parameter(), pc.Parameter()
    neighbours, fans = pc.Input(combine="sum"), pc.Input(combine="sum")

    @pc.derivative(temperature)
    def balance(self):
        conduction = n.CONDUCTION * (self.neighbours - self.sides * self.temperature)
        radiation = n.RADIATION * (self.temperature**4 - n.AMBIENT**4)
        return self.heating + conduction - radiation - n.CONVECTION * self.fans * (self.temperature - n.AMBIENT)


def _add_coolers(plant: pc.System, numbers, temperature, targets, scale=1.0) -> None:
    rates = {"failure_rate": scale * numbers.FAILURE, "repair_rate": numbers.REPAIR}
    for k in range(numbers.COOLERS):
        cooler = plant.add(Cooler(f"cooler{k}", reference=numbers.REFERENCE, sensitivity=numbers.SENSITIVITY, **rates))
        plant.connect(temperature, cooler.temperature)
        for target in targets:
            plant.connect(cooler.working, target)


def reactor(scale: float = 1.0) -> pc.System:
    """`scale` multiplies the failure rate."""
    plant = pc.System("reactor", r.HORIZON)
    vessel = plant.add(Reactor("reactor"))
    _add_coolers(plant, r, vessel.temperature, [vessel.pumps], scale)
    plant.fails_when(lambda: vessel.temperature >= r.HOT)
    return plant


def thermal_network() -> pc.System:
    plant = pc.System("thermal-network", n.HORIZON)
    nodes = [
        plant.add(Node(f"node{k}", heating=heating, sides=(k > 0) + (k < n.NODES - 1)))
        for k, heating in enumerate(n.HEATING)
    ]
    for left, right in itertools.pairwise(nodes):
        plant.connect(left.temperature, right.neighbours)
        plant.connect(right.temperature, left.neighbours)
    _add_coolers(plant, n, nodes[n.SENSED].temperature, [node.fans for node in nodes])
    plant.fails_when(lambda: nodes[n.SENSED].temperature >= n.HOT)
    return plant


def bank() -> pc.System:
    plant = pc.System("bank", horizon=100)
    rates = [{"failure_rate": rate, "standby_failure_rate": rate} for rate in (0.001, 0.002, 0.003)]
    pumps = [plant.add(Equipment(f"pump{k}", repair_rate=0.1, **each)) for k, each in enumerate(rates)]
    plant.fails_when(lambda: sum(pump.broken for pump in pumps) >= 2)
    return plant


def grid() -> pc.Network:
    return pc.Network(nx.grid_2d_graph(4, 4), [(0, 0), (3, 3)], 0.001)
