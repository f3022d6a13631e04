"""pyproject.toml declares what the package imports."""

import ast
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_requirements_are_the_imports():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    requirements = (*project["dependencies"], *project["optional-dependencies"]["cluster"])
    declared = {re.match(r"[\w-]+", line)[0].replace("-", "_") for line in requirements}
    used = {name for path in (ROOT / "diffcdo").rglob("*.py") for name in imported(path)}
    # `distributed` and `jax.export` import those two.
    assert used - sys.stdlib_module_names - {"diffcdo"} == declared - {"dask", "flatbuffers"}
