"""Print pip constraints that hold each dependency in pyproject.toml at its lower bound.

It runs before anything is installed, and so uses the standard library alone.
"""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in group:
        if bounded := re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)[^;]*(;.*)?", requirement):
            print(f"{bounded[1]}=={bounded[2]}{bounded[3] or ''}")
