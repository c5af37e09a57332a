"""Where fault trees come from: a system's wiring, or Open-PSA files."""

import os
from collections.abc import Iterable
from typing import Any

from pycomp.arguments import positive_number
from pycomp.errors import InputError
from pycomp.structures.openpsa.reader import Model
from pycomp.structures.operations import NODE_BUDGET
from pycomp.structures.tree import FaultTree


def structure(
    *sources: Any,
    top: str | None = None,
    mission_time: float | None = None,
    skip: Iterable[str] = (),
    node_budget: int = NODE_BUDGET,
) -> FaultTree:
    """The fault tree of a System, or of one or more Open-PSA files.

    For files: `top` names the gate to analyse, and is needed if there are several top gates; laws are evaluated at
    `mission_time`, 8760 hours by default; `skip` names unsupported definitions to leave out, such as
    "define-event-tree". `node_budget` caps the nodes of each decision diagram.
    """
    given = [item for source in sources for item in (source if isinstance(source, list | tuple) else [source])]
    if given and all(isinstance(item, str | os.PathLike) for item in given):
        return open_psa_model(given, mission_time, skip).tree(top, node_budget)
    raise InputError(f"structure() takes one System, or the paths of Open-PSA files, not {given!r}.")


def open_psa_model(paths: list[Any], mission_time: float | None, skip: Iterable[str]) -> Model:
    time = None if mission_time is None else positive_number(mission_time, "mission_time")
    return Model(paths, time, [skip] if isinstance(skip, str) else list(skip))
