"""Prints pip constraints that hold each requirement in pyproject.toml at its lowest version."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["cluster"]):
    bound = re.fullmatch(r"([\w-]+)(?:\[\w+\])?>=([\d.]+)", requirement)
    if bound is None:
        raise SystemExit(f"'{requirement}' has no lowest version. Write it as NAME>=VERSION.")
    print(f"{bound[1]}=={bound[2]}")
