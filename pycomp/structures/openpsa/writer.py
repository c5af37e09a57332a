"""Write a fault tree in the Open-PSA Model Exchange Format, in the strict form that SCRAM accepts."""

import functools
import json
import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, indent, tostring

from pycomp.structures.formula import Formula, Gate, node_of
from pycomp.structures.openpsa.definitions import ORIGINAL_NAME


def open_psa_text(formula: Formula, probabilities: Mapping[str, float], name: str) -> str:
    root = Element("opsa-mef")
    writer = _Writer(formula, SubElement(root, "define-fault-tree", name=_identifier(name)))
    for node in range(formula.top, len(formula.events) - 1, -1):
        writer.define_gate(node)
    data = SubElement(root, "model-data")
    for node, event in enumerate(formula.events):
        definition = _definition(data, "define-basic-event", writer.identifiers[node], event)
        if event in probabilities:
            SubElement(definition, "float", value=repr(probabilities[event]))
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


class _Writer:
    def __init__(self, formula: Formula, tree: Element) -> None:
        self._formula, self._tree = formula, tree
        self._taken: dict[str, int] = {}
        names = [*formula.events, *(gate.name or "gate" for gate in formula.gates)]
        # Names that are already allowed choose first, so that they stay as they are.
        turns = sorted(
            range(len(names)), key=lambda node: (node >= len(formula.events), _identifier(names[node]) != names[node])
        )
        self.identifiers = {node: self._fresh(names[node]) for node in turns}

    def define_gate(self, node: int) -> None:
        gate = self._formula.gate(node)
        holder = _definition(self._tree, "define-gate", self.identifiers[node], gate.name)
        if not gate.arguments:
            SubElement(holder, "constant", value="false" if gate.at_least else "true")
            return
        holder = _connective(holder, gate)
        seen = set()
        for argument in gate.arguments:
            if argument in seen:
                # A vote may count an argument twice, but the format may not name it twice.
                alias = self._fresh(f"{self.identifiers[node_of(argument)]}-again")
                SubElement(holder, "gate", name=alias)
                self._refer(SubElement(self._tree, "define-gate", name=alias), argument)
            else:
                self._refer(holder, argument)
            seen.add(argument)

    def _refer(self, holder: Element, argument: int) -> None:
        node = node_of(argument)
        kind = "basic-event" if node < len(self._formula.events) else "gate"
        SubElement(holder if argument >= 0 else SubElement(holder, "not"), kind, name=self.identifiers[node])

    def _fresh(self, name: str) -> str:
        base = identifier = _identifier(name)
        while identifier in self._taken:
            self._taken[base] += 1
            identifier = f"{base}-{self._taken[base]}"
        self._taken[identifier] = 1
        return identifier


def _connective(holder: Element, gate: Gate) -> Element:
    if len(gate.arguments) == 1:
        return holder
    if gate.at_least in (1, len(gate.arguments)):
        return SubElement(holder, "or" if gate.at_least == 1 else "and")
    return SubElement(holder, "atleast", min=str(gate.at_least))


def _definition(parent: Element, tag: str, identifier: str, name: str) -> Element:
    definition = SubElement(parent, tag, name=identifier)
    if name and name != identifier:
        # JSON's escapes carry what XML cannot, such as control characters.
        escaped = "".join(c if c.isprintable() and c not in '"\\' else json.dumps(c)[1:-1] for c in name)
        escaped = re.sub("^ | $", r"\\u0020", escaped)
        SubElement(definition, "label").text = escaped
        SubElement(SubElement(definition, "attributes"), "attribute", name=ORIGINAL_NAME, value=escaped)
    return definition


def _identifier(name: str) -> str:
    """The format allows an XML name without dots or colons, with hyphens only singly and inside."""
    words = "".join(character if _allowed(character) else " " for character in name).split()
    joined = "-".join(words) or "_"
    return f"_{joined}" if joined[0].isdigit() else joined


@functools.cache
def _allowed(character: str) -> bool:
    if character.isascii() or not character.isalpha():
        return character.isascii() and (character.isalnum() or character == "_")
    try:
        fromstring(f"<{character}/>")
    except ParseError:
        return False
    return True
