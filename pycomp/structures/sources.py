"""Where fault trees come from: a system's wiring, or Open-PSA files."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

from pycomp.arguments import positive_number
from pycomp.errors import InputError
from pycomp.model.system import System
from pycomp.structures.openpsa.reader import Model
from pycomp.structures.operations import NODE_BUDGET
from pycomp.structures.tree import FaultTree
from pycomp.structures.wiring import tree_of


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
    given = [
        item for source in sources for item in (source if isinstance(source, list | tuple | Iterator) else [source])
    ]
    if given and all(isinstance(item, str | os.PathLike) for item in given):
        return open_psa_model(given, mission_time, skip).tree(top, node_budget)
    if len(given) == 1 and isinstance(given[0], System | FaultTree):
        if top is not None or mission_time is not None or skip:
            raise InputError("top, mission_time and skip apply only to Open-PSA files. Leave them out.")
        return given[0] if isinstance(given[0], FaultTree) else tree_of(given[0], node_budget)
    raise InputError(f"structure() takes one System, or the paths of Open-PSA files, not {given!r}.")


def open_psa_model(paths: list[Any], mission_time: float | None, skip: Iterable[str]) -> Model:
    time = None if mission_time is None else positive_number(mission_time, "mission_time")
    return Model(paths, time, [skip] if isinstance(skip, str) else list(skip))
