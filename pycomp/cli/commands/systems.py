"""List the built-in systems and their settings."""

import argparse
import inspect
import json

from pycomp import systems


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> None:
    listed = {
        name: {key: each.default for key, each in inspect.signature(systems.builder(name)).parameters.items()}
        for name in systems.names()
    }
    if arguments.json:
        described = {name: {"summary": systems.summary(name), "settings": listed[name]} for name in listed}
        print(json.dumps(described, default=str))
        return
    for name, settings in listed.items():
        print(f"{name:<18}{systems.summary(name)}")
        if settings:
            print(" " * 18 + " ".join(f"{key}={value}" for key, value in settings.items()))
