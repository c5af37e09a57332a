"""The fault tree that a system's needs imply."""

from collections.abc import Iterator

from pycomp.errors import ModelError
from pycomp.model.ports import Port
from pycomp.model.system import System
from pycomp.model.wiring import Wiring
from pycomp.structures.formula import FALSE, TRUE, Formula, FormulaBuilder
from pycomp.structures.tree import FaultTree


def tree_of(system: System, node_budget: int) -> FaultTree:
    wiring = system._wiring()
    if not wiring.required:
        raise ModelError(
            f"{system.name} requires no service, so its wiring implies no fault tree. Call `system.requires(need)` "
            "with the Need whose loss leads to failure."
        )
    return FaultTree(_Derivation(wiring).formula(system.name), name=system.name, node_budget=node_budget)


class _Derivation:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._builder = FormulaBuilder(name for name, part in wiring.components.items() if wiring.can_fail(part))
        # Nothing is available until a source is found for it, so a loop cannot feed itself.
        self._unavailable = dict.fromkeys(wiring.components, TRUE)

    def formula(self, name: str) -> Formula:
        for members, passes in _schedule(self._wiring):
            for done in range(1, passes + 1):
                for member in members:
                    self._update(member, "" if done == passes else f" (pass {done})")
        return self._builder.formula(self._builder.any_of(self._lost(need) for need in self._wiring.required), name)

    def _failed(self, name: str) -> int:
        return self._builder.event(name) if self._wiring.can_fail(self._wiring.components[name]) else FALSE

    def _lost(self, need: Port, suffix: str = "") -> int:
        providers = [self._unavailable[provider._path] for provider in self._wiring.providers[need]]
        spare = len(providers) - self._wiring.at_least(need)
        return self._builder.at_least(spare + 1, providers, f"{need.name} lost{suffix}")

    def _update(self, name: str, suffix: str) -> None:
        lost = [self._lost(need, suffix) for need in self._wiring.needs(self._wiring.components[name])]
        self._unavailable[name] = self._builder.any_of([self._failed(name), *lost], f"{name} unavailable{suffix}")


def _schedule(wiring: Wiring) -> Iterator[tuple[list[str], int]]:
    """Each loop or lone component after its providers, with the number of passes over it that surely settle it."""
    import networkx

    relies_on: networkx.DiGraph[str] = networkx.DiGraph()
    relies_on.add_nodes_from(wiring.components)
    for need, providers in wiring.providers.items():
        relies_on.add_edges_from((need.component._path, provider._path) for provider in providers)
    turn = {name: place for place, name in enumerate(networkx.dfs_postorder_nodes(relies_on))}
    loops = [sorted(loop, key=turn.__getitem__) for loop in networkx.strongly_connected_components(relies_on)]
    for members in sorted(loops, key=lambda members: turn[members[-1]]):
        # A pass changes something only if the one before made available a member that is read before its turn.
        read_early = {other for name in members for other in relies_on[name] if turn[other] >= turn[name]}
        yield members, len(read_early) + 1
