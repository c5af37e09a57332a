import _thread
import math
import threading

import pytest
from engine.toys import alone

import pycomp as pc


@pytest.mark.parametrize("method", ["mc", "auto", "ais"])
def test_ctrl_c_stops_a_run_that_would_last_for_hours(method):
    started = threading.Event()

    def pace(x):
        started.set()
        return 1e5 + math.sin(x)

    class Spinner(pc.Component):
        up, down = pc.Status(initial=True), pc.Status(failed=True)
        angle = pc.Variable()
        turn = pc.derivative(angle)(lambda s: pc.external(pace)(s.angle))
        wear = pc.rate(up, down)(lambda s: 1e-9)

    system = alone(spinner := Spinner("spinner"), 1000)
    system.fails_when(lambda: spinner.down and spinner.angle > 0)
    before = set(threading.enumerate())
    threading.Thread(target=lambda: started.wait() and _thread.interrupt_main()).start()
    with pytest.raises(KeyboardInterrupt):
        pc.estimate(system, method, seed=1)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()
