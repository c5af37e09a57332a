"""A system's parts and connections, flattened and checked."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from pycomp.errors import ModelError
from pycomp.model.assembly import Assembly, Connection
from pycomp.model.component import Component
from pycomp.model.declarations import Input, Need, Parameter, Status
from pycomp.model.references import Reference


class Wiring:
    """`components` are keyed by full name. `sources` and `providers` keep the order of connection."""

    def __init__(self, system: Assembly, required: Iterable[Reference]) -> None:
        self.components: dict[str, Component] = {}
        for component in system._all_parts():
            if self.components.setdefault(component._path, component) is not component:
                raise ModelError(f"{component._line}: two components are named {component._path!r}. Rename one.")
        self.connections = [each for holder in (*self.components.values(), system) for each in holder._connections]
        self.sources: dict[Reference, list[Any]] = defaultdict(list)
        self.providers: dict[Reference, list[Component]] = defaultdict(list)
        for connection in self.connections:
            self._record(connection)
        self.required = dict.fromkeys(required)
        for need in self.required:
            self.check_member(need.component, need.component._line)
        for component in self.components.values():
            self._check_connected(component)

    def needs(self, component: Component) -> list[Reference]:
        return [Reference(component, need) for need in component._declared(Need)]

    def at_least(self, need: Reference) -> int:
        """How many providers meet the need: 0 for an optional one that has none."""
        assert isinstance(need.declaration, Need)
        wanted, count = need.declaration.at_least, len(self.providers[need])
        if wanted == "all" or not count:
            return count
        number = need.component._value(wanted.name) if isinstance(wanted, Parameter) else wanted
        if number % 1 or not 1 <= number <= count:
            raise ModelError(
                f"{need.component._line}: {need.name} needs at least {number:g} providers and has {count}. "
                f"Connect more, or make at_least a whole number from 1 to {count}."
            )
        return int(number)

    def can_fail(self, component: Component) -> bool:
        return any(status.failed for status in component._declared(Status))

    def check_member(self, component: Component, line: str) -> None:
        if self.components.get(component._path) is not component:
            raise ModelError(f"{line}: {component._path} is not in the system. Add it with `system.add(...)`.")

    def _record(self, connection: Connection) -> None:
        source, target, line = connection
        self.check_member(target.component, line)
        if isinstance(source, Reference | Component):
            self.check_member(source.component if isinstance(source, Reference) else source, line)
        earlier: list[Any] = self.providers[target] if isinstance(source, Component) else self.sources[target]
        if isinstance(source, Reference | Component) and source in earlier:
            raise ModelError(f"{line}: {source!r} is connected to {target.name} twice. Remove one connection.")
        if earlier and isinstance(target.declaration, Input) and target.declaration.combine is None:
            raise ModelError(
                f'{line}: {target.name} has several sources. Declare it as Input(combine="sum"), or "min", "max", '
                '"any" or "all".'
            )
        earlier.append(source)

    def _check_connected(self, component: Component) -> None:
        for declared in component._declared(Input):
            port = Reference(component, declared)
            if not self.sources[port] and declared.default is None:
                raise ModelError(
                    f"{component._line}: the input {port.name} is not connected. Call `connect(source, {port.name})`, "
                    f"or give it a default at {declared.line}."
                )
        for need in component._declared(Need):
            port = Reference(component, need)
            if not self.at_least(port) and (not need.optional or port in self.required):
                raise ModelError(
                    f"{component._line}: the need {port.name} has no provider. Call `connect(provider, {port.name})`."
                )
