"""Single-purpose simulators to time pycomp against. They use nothing of pycomp.

Each model has `loop(runs, random, scale)`, in numba, and `script(runs, random, scale)`, on `solve_ivp`. `random` is a
NumPy generator, and `scale` multiplies the failure rates, so that answers can be compared where failure is not rare.
Both return the count of each failure event, or for the thermostat room the sums of what is observed.
"""
