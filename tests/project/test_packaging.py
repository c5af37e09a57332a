import ast
import configparser
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# Each may import only from those after it, or on its own line.
LAYERS = [
    "cli __main__",
    "report",
    "systems",
    "library",
    "analysis",
    "methods",
    "structures",
    "engine",
    "compiler",
    "model",
    "native",
]


def test_every_package_is_installed():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "pycomp").rglob("__init__.py")}
    assert set(config["options"]["packages"].split()) == found | {"pycomp.library", "pycomp.systems"}


def test_dependencies_point_one_way():
    rank = {name: place for place, layer in enumerate(LAYERS) for name in layer.split()}
    upward = []
    for path in (each for folder in ("pycomp", "library", "systems") for each in (ROOT / folder).rglob("*.py")):
        own = next((rank[part] for part in path.relative_to(ROOT).with_suffix("").parts[:2] if part in rank), None)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            words = (getattr(node, "module", None) or "").split(".") if isinstance(node, ast.ImportFrom) else []
            if own is not None and words[:1] == ["pycomp"] and rank.get("".join(words[1:2]), own) < own:
                upward.append(f"{path.relative_to(ROOT)} imports {node.module}")
    assert upward == []


PROBE = """
from pycomp.native.jit import entry

@entry
def double(x):
    return 2 * x

print(double(21))
"""


@pytest.mark.parametrize("writable", [True, False])
def test_compilation_is_announced_once_and_cached_outside_the_package(tmp_path, writable):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "probe.py").write_text(PROBE)
    (tmp_path / "file").touch()
    cache = tmp_path / ("cache" if writable else "file/cache")
    environment = os.environ | {"PYCOMP_CACHE_DIR": str(cache)}
    command = [sys.executable, str(tmp_path / "code" / "probe.py")]
    runs = [subprocess.run(command, env=environment, capture_output=True, text=True) for _ in range(1 + writable)]
    assert {run.stdout for run in runs} == {"42\n"} and "compiling" in runs[0].stderr
    assert runs[-1].stderr == "" if writable else "PYCOMP_CACHE_DIR" in runs[0].stderr
    assert os.listdir(tmp_path / "code") == ["probe.py"]
