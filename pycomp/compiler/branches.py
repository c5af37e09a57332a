"""Turns a Python function with `if`, `and` and loops into one expression, by running it for each outcome."""

from collections.abc import Callable, Mapping

from pycomp.compiler import expression as ex
from pycomp.compiler.expression import Node
from pycomp.compiler.symbols import DECIDE, REFUSALS
from pycomp.errors import ModelError

MOST_BRANCHES = 4096
Values = tuple[Node, ...]
Statuses = Callable[[Node], frozenset[int]]


class _Pass:
    """One run of the function. It follows `script`, and then takes each new condition as true."""

    def __init__(self, script: list[bool], statuses: Statuses) -> None:
        self.script, self.statuses = script, statuses
        self.conditions: list[Node] = []
        self.known: dict[Node, bool] = {ex.TRUE: True, ex.FALSE: False}
        self.narrowed: dict[Node, frozenset[int]] = {}

    def decide(self, condition: Node) -> bool:
        if condition.op == "not":
            return not self.decide(condition.args[0])
        if condition in self.known:
            return self.known[condition]
        if condition.op != "eq" or condition.args[0].op != "status":
            return self._branch(condition)
        # A component is in exactly one status, so branches that say otherwise are never run.
        status, index = condition.args[0], int(condition.args[1].value)
        possible = self.narrowed.get(status) or self.statuses(status)
        if index not in possible or len(possible) == 1:
            return index in possible
        outcome = self._branch(condition)
        self.narrowed[status] = frozenset([index]) if outcome else possible - {index}
        return outcome

    def _branch(self, condition: Node) -> bool:
        if len(self.conditions) >= MOST_BRANCHES:
            raise _too_many_branches()
        if len(self.conditions) == len(self.script):
            self.script.append(True)
        self.known[condition] = self.script[len(self.conditions)]
        self.conditions.append(condition)
        return self.known[condition]


def explore(function: Callable[[], Values], statuses: Statuses, assumed: Mapping[Node, frozenset[int]]) -> Values:
    """`statuses` gives the statuses that a component has, and `assumed` those that it is known to be among."""
    script: list[bool] = []
    if_true: dict[int, Values] = {}
    for _ in range(MOST_BRANCHES):
        run = _Pass(script, lambda status: assumed.get(status) or statuses(status))
        refusals: list[ModelError] = []
        token, noting = DECIDE.set(run.decide), REFUSALS.set(refusals)
        try:
            values = function()
        finally:
            DECIDE.reset(token)
            REFUSALS.reset(noting)
        if refusals:
            raise refusals[0]
        if len(run.conditions) != len(script):
            raise ModelError("it takes other branches each time it runs. Put randomness in rates and laws.")
        while script and not script[-1]:
            script.pop()
            condition, yes = run.conditions[len(script)], if_true.pop(len(script))
            values = tuple(ex.select(condition, a, b) for a, b in zip(yes, values, strict=True))
        if not script:
            return values
        script[-1] = False
        if_true[len(script) - 1] = values
    raise _too_many_branches()


def _too_many_branches() -> ModelError:
    return ModelError(
        f"it has more than {MOST_BRANCHES} branches. Use pc.where(condition, a, b) in place of `if`, & and | in place "
        "of `and` and `or`, or pc.external for a loop that runs until it converges."
    )
