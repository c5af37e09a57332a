"""Estimate the probability that a model fails.

MODEL may also be a network (GraphML, or a CSV list of links) or an Open-PSA fault tree.
"""

import argparse
import json
from typing import Any

from pycomp.cli.estimating import add_estimate_options, estimate_with
from pycomp.cli.models import add_model_options, model_of
from pycomp.cli.networks import add_network_options, is_network_file, load_network
from pycomp.errors import InputError

_INTERRUPTED = 130


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_options(parser)
    add_estimate_options(parser)
    add_network_options(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    result = estimate_with(_model(arguments), arguments)
    print(json.dumps(result.to_dict()) if arguments.json else result)
    return _INTERRUPTED if result.partial else 0


def _model(arguments: argparse.Namespace) -> Any:
    network = is_network_file(arguments.model)
    if not network and not arguments.model.lower().endswith(".xml"):
        return model_of(arguments)
    if arguments.set or arguments.parameters:
        raise InputError(f"{arguments.model} has no parameters to set. Change the file instead.")
    if network:
        return load_network(arguments.model, arguments)
    from pycomp.structures import structure

    return structure(arguments.model)
