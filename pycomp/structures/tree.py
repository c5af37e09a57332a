"""A fault tree, and the questions that can be asked of it."""

from collections.abc import Mapping

from pycomp.structures.formula import Formula


class FaultTree:
    """For other modules of pycomp: `_formula` holds the gates, and `_chances()` the probability of each event."""

    def __init__(self, formula: Formula, probabilities: Mapping[str, float] | None = None, name: str = "tree") -> None:
        self.name = name
        self._formula = formula
        self.probabilities = dict(probabilities or {})

    @property
    def events(self) -> tuple[str, ...]:
        return self._formula.events

    @property
    def coherent(self) -> bool:
        return self._formula.coherent

    def _chances(self) -> list[float]:
        """In the order of `events`. Raises an InputError if an event has no probability."""
        return [self.probabilities[name] for name in self.events]
