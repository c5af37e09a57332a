"""Propagate uncertain parameters to quantiles of the probability, and give their Sobol' indices."""

import argparse
import ast
from typing import Any

from pycomp.cli.keeping import add_source_options, kept_runs, print_json
from pycomp.errors import InputError, suggestion

_EXAMPLE = "'h1.gamma=lognorm(s=0.3, scale=0.01)'"


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=LAW",
        help=f"a parameter and its law in scipy.stats, as in {_EXAMPLE}; may be repeated",
    )
    parser.add_argument(
        "--quantiles", nargs="+", type=float, default=[0.05, 0.5, 0.95], metavar="Q", help="their levels"
    )
    parser.add_argument("--samples", type=float, default=1024, metavar="N", help="draws of the parameters (1024)")
    parser.add_argument("--sobol", action="store_true", help="add first-order and total Sobol' indices")


def run(arguments: argparse.Namespace) -> None:
    laws = dict(map(_law, arguments.vary))
    if len(laws) < len(arguments.vary):
        raise InputError("A parameter is given two laws. Keep one --vary for each.")
    result = kept_runs(arguments)
    answers: dict[str, Any] = {
        "propagation": result.propagate(laws, arguments.quantiles, arguments.samples, arguments.seed)
    }
    if arguments.sobol:
        answers["sobol"] = result.sobol(laws, arguments.samples, arguments.seed)
    if arguments.json:
        print_json(result, **{name: each.to_dict() for name, each in answers.items()})
    else:
        print(result, *answers.values(), sep="\n\n")


def _law(assignment: str) -> tuple[str, Any]:
    """The text is parsed, and never run."""
    from scipy import stats

    name, _, text = (each.strip() for each in assignment.partition("="))
    malformed = InputError(f"Expected a parameter and a law with numbers, as in {_EXAMPLE}, not {assignment!r}.")
    try:
        call = ast.parse(text, mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise malformed
        numbers = [float(ast.literal_eval(each)) for each in call.args]
        keywords = {str(each.arg): float(ast.literal_eval(each.value)) for each in call.keywords}
    except (SyntaxError, ValueError, TypeError):
        raise malformed from None
    families = {
        key: each for key, each in vars(stats).items() if isinstance(each, stats.rv_continuous | stats.rv_discrete)
    }
    if call.func.id not in families:
        raise InputError(f"scipy.stats has no law {call.func.id!r}. {suggestion(call.func.id, families)}")
    family = families[call.func.id]
    try:
        return name, family(*numbers, **keywords)
    except TypeError:
        takes = ", ".join(filter(None, [family.shapes, "loc", "scale" * isinstance(family, stats.rv_continuous)]))
        raise InputError(f"{call.func.id} takes the arguments {takes}, not those in {assignment!r}.") from None
