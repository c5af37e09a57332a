"""Give the probability under other rates, laws and on-demand probabilities, from saved runs."""

import argparse

from pycomp.cli.keeping import add_file_options, add_set_option, loaded_runs, print_json
from pycomp.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_file_options(parser)
    add_set_option(parser)
    parser.add_argument("--sweep", nargs="+", metavar=("NAME", "VALUE"), help="give it for each of these values")
    parser.add_argument("--save", metavar="FILE", help="write the reweighted result and its runs")


def run(arguments: argparse.Namespace) -> None:
    if not (arguments.set or arguments.sweep):
        raise InputError("Say what changes, with --set NAME=VALUE or --sweep NAME VALUE...")
    result = loaded_runs(arguments)
    sweep = result.sweep(_swept(*arguments.sweep)) if arguments.sweep else None
    if arguments.json:
        print_json(result, **({"sweep": sweep.to_dict()} if sweep else {}))
    else:
        print(sweep or result)
    if arguments.save:
        result.save(arguments.save)


def _swept(name: str, *values: str) -> dict[str, list[float]]:
    try:
        return {name: [float(value) for value in values]}
    except ValueError:
        raise InputError("--sweep takes a name and then numbers, as in --sweep h1.gamma 0.01 0.02.") from None
