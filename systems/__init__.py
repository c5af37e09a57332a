"""Complete models. Each module is one: `heated_room.build()` is the system named `heated-room`."""

import importlib
import pkgutil
from types import ModuleType
from typing import Any

from pycomp.errors import InputError, suggestion

__all__ = ["builder", "load", "names", "summary"]


def names() -> list[str]:
    return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__))


def builder(name: str) -> Any:
    """The function that builds the model `name`; its keywords are the model's settings."""
    return _module(name).build


def summary(name: str) -> str:
    return (_module(name).__doc__ or "").splitlines()[0]


def load(name: str, **settings: Any) -> Any:
    return builder(name)(**settings)


def _module(name: str) -> ModuleType:
    if name not in names():
        raise InputError(f"There is no built-in system {name!r}. {suggestion(name, names())}")
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
