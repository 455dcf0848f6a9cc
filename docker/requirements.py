"""Print what the image needs: the dependencies in PYPROJECT, and those of EXTRAS, such as "a,b".

It runs before anything is installed: `python3 requirements.py PYPROJECT EXTRAS`.
"""

import re
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path


def of_extras(names: str, extras: dict[str, list[str]]) -> Iterator[str]:
    for name in names.lower().replace(",", " ").split():
        if name not in extras:
            sys.exit(f"EXTRAS: unknown extra '{name}'; choose from {', '.join(extras)}")
        for requirement in extras[name]:
            # An extra may include others. Given our own name, pip would look for it in its index.
            included = re.fullmatch(r"intercell\[(.*)\]", requirement)
            yield from of_extras(included[1], extras) if included else [requirement]


if __name__ == "__main__":
    project = tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))["project"]
    wanted = [*project["dependencies"], *of_extras(sys.argv[2], project["optional-dependencies"])]
    print(*wanted, sep="\n")
