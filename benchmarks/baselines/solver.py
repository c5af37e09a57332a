"""The call to `solve_ivp` that the SciPy scripts share."""

from scipy.integrate import solve_ivp


def reaching(index, level):
    """An event that ends the integration when a variable reaches a level."""

    def event(_, state):
        return state[index] - level

    event.terminal = True
    return event


def advance(slopes, start, end, state, events, method="RK45"):
    """Integrate to the first of the named `events`: its time, the state then, and its name (None at `end`)."""
    solution = solve_ivp(slopes, (start, end), state, method, events=list(events.values()), rtol=1e-6, atol=1e-9)
    if not solution.success:
        raise RuntimeError(solution.message)
    name = next((name for name, times in zip(events, solution.t_events, strict=True) if times.size), None)
    return solution.t[-1], solution.y[:, -1], name
