"""Reliability of plants whose physics matters."""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "errors": "PycompError ModelError InputError SimulationError",
    "model.component": "Component",
    "model.system": "System",
    "model.declarations": "Status Parameter Variable Input Need output derivative",
    "model.transitions": "rate when after",
    "model.laws": "Exponential Weibull LogNormal Gamma Uniform",
    "compiler.symbols": "where",
    "compiler.external": "external",
    "methods.crude": "MonteCarlo",
    "analysis.simulation": "simulate",
    "analysis.estimation": "estimate",
    "methods.result": "Result",
    "methods.question": "Method Question",
    "methods.adaptive": "AIS ImportanceSampling",
    "methods.particles": "IPS SMC IPSM Splitting",
    "analysis.comparison": "compare",
    "analysis.storage": "load",
    "analysis.replay": "replay",
    "structures.modes": "modes",
    "parameter_tables": "read_parameters",
    "report": "plot write_report",
    "structures": "structure FaultTree",
    "methods.permutation": "PMC Turnip GeneralizedSplitting Network FlowNetwork Threshold MarkovChain unreliability_curve",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = list(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'pycomp' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"pycomp.{_HOME_OF[name]}"), name)
    return globals()[name]
