"""Prints pip constraints that hold each dependency to the lowest version that nmem allows."""

import re
import tomllib
from itertools import chain
from pathlib import Path

text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
project = tomllib.loads(text)["project"]
for requirement in chain(project["dependencies"], *project["optional-dependencies"].values()):
    if bounded := re.match(r"([\w.-]+)(?:\[.*\])?>=([^,]+)", requirement):
        print(f"{bounded[1]}=={bounded[2]}")
