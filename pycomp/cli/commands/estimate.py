"""Estimate the probability that a model fails."""

import argparse
import json

from pycomp.cli.estimating import add_estimate_options, estimate_with
from pycomp.cli.models import add_model_options, model_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_options(parser)
    add_estimate_options(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> None:
    result = estimate_with(model_of(arguments), arguments)
    print(json.dumps(result.to_dict()) if arguments.json else result)
