import math

import numpy as np
import pytest
from engine.toys import alone
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import pycomp as pc


def solved(slopes, initial, times, **options):
    """`[time, variable]` for a pair of equations."""

    class Pair(pc.Component):
        x, y = pc.Variable(initial[0]), pc.Variable(initial[1])

        @pc.derivative(x)
        def first(self):
            return slopes(self.time, (self.x, self.y))[0]

        @pc.derivative(y)
        def second(self):
            return slopes(self.time, (self.x, self.y))[1]

    pair = Pair("pair")
    observe = {"x": lambda: pair.x, "y": lambda: pair.y}
    history = pc.simulate(alone(pair, times[-1], **options), runs=1, times=times, observe=observe)
    return np.column_stack([history.mean["x"], history.mean["y"]]), history


@pytest.mark.parametrize(
    ("matrix", "tolerance"),
    [([[-0.3, 0], [0, 0.1]], 1e-14), ([[0, 1], [-4, -0.01]], 1e-12), ([[-1e4, 1e4], [0.001, -0.011]], 1e-7)],
    ids=["separate", "oscillating", "stiff"],
)
def test_affine_flows_match_the_matrix_exponential(matrix, tolerance):
    times, (a, b) = np.linspace(0, 50, 24), matrix
    found, history = solved(lambda t, v: (a[0] * v[0] + a[1] * v[1] + 1, b[0] * v[0] + b[1] * v[1]), (2, 1), times)
    generator = np.array([[*a, 1, 0], [*b, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0]])
    exact = np.array([expm(generator * t) @ [2, 1, 1, 0] for t in times])
    assert found == pytest.approx(exact[:, :2], rel=tolerance, abs=tolerance)
    assert history.time_average["x"] == pytest.approx(exact[-1, 3] / 50, rel=1e-6)


@pytest.mark.parametrize(
    ("slopes", "initial", "horizon"),
    [
        (lambda t, v: (v[0] * (1 - v[1]), v[1] * (v[0] - 1)), (2, 1), 20),
        (lambda t, v: (-1e4 * (v[0] - v[1] ** 2), -0.01 * v[1]), (0, 1), 1000),
        (lambda t, v: (-1e4 * (v[0] - np.sin(t / 10)), 0.01 * (v[0] - v[1])), (1, 1), 1000),
        (lambda t, v: (v[1], 1000 * (1 - v[0] ** 2) * v[1] - v[0]), (2, 0), 1000),
    ],
    ids=["predators", "stiff", "stiff and forced", "van der Pol"],
)
def test_other_flows_match_scipy(slopes, initial, horizon):
    times = np.linspace(0, horizon, 18)
    exact = solve_ivp(slopes, (0, horizon), initial, "LSODA", times, rtol=1e-11, atol=1e-13).y.T
    assert solved(slopes, initial, times)[0] == pytest.approx(exact, rel=2e-6, abs=2e-7)


@pytest.mark.parametrize("outflow", [lambda h: np.sqrt(h) if h > 0 else 0.0, lambda h: np.sqrt(max(h, 0))])
def test_a_tank_drains_to_the_edge_of_its_equation(outflow):
    found, _ = solved(lambda t, v: (-outflow(v[0]), 0.0), (4, 0), [1, 3, 10])
    assert found[:, 0] == pytest.approx([2.25, 0.25, 0], abs=1e-7)


def test_a_comparison_in_a_derivative_is_located():
    found, _ = solved(lambda t, v: (1.0 if v[0] < 1 else -v[0] + 3, 0.0), (0, 0), [2])
    assert found[0, 0] == pytest.approx(3 - 2 / math.e, rel=1e-14)


def test_an_external_function_acts_like_a_traced_one():
    root = pc.external(lambda h, scale: scale * math.sqrt(h))
    found, _ = solved(lambda t, v: (-root(v[0], scale=1) if v[0] > 0 else 0.0, 0.0), (4, 0), [1, 3, 10])
    assert found[:, 0] == pytest.approx([2.25, 0.25, 0], abs=1e-7)


def test_a_cycle_changes_with_a_discrete_value_that_its_flow_reads():
    class Room(pc.Component):
        off, on = pc.Status(initial=True), pc.Status()
        x, loss, started, heated_for = pc.Variable(0.5), pc.Variable(), pc.Variable(), pc.Variable()
        balance = pc.derivative(x)(lambda s: 4.0 * s.on - s.x - s.loss)
        start = pc.when(off, on, resets={started: lambda s: s.time})(lambda s: s.x <= 0.5)
        stop = pc.when(on, off, resets={heated_for: lambda s: s.time - s.started})(lambda s: s.x >= 1)
        draught = pc.after(resets={loss: 2.5})(lambda s: 20.0)

    room = Room("room")
    history = pc.simulate(alone(room, 30), runs=3, times=[19, 30], observe={"stay": lambda: room.heated_for})
    assert history.mean["stay"] == pytest.approx([math.log(3.5 / 3), math.log(2)])


@pytest.mark.parametrize("rest", np.linspace(0.1, 30, 12))
def test_a_flow_that_restarts_on_its_equilibrium_stays_there(rest):
    """Rounding may then leave a speed that points away from the equilibrium."""

    class Settling(pc.Component):
        x = pc.Variable()
        flow = pc.derivative(x)(lambda s: 3000 * (s.rest * 0.3 - 0.3 * s.x) + 0.1 - 0.1)
        rest = pc.Parameter()
        nudge = pc.rate()(lambda s: 1.0)

    settling = Settling("settling", rest=rest)
    assert pc.simulate(alone(settling, 10), runs=5, times=[10], seed=1).mean["settling.x"] == pytest.approx([rest])
