"""Print each lower bound of pyproject.toml as an exact version, for `make test-least`."""

import tomllib
from itertools import chain
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]

if __name__ == "__main__":
    for requirement in chain(PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()):
        # Not the resolver's "lowest" mode: that passes over a bound that cannot be met.
        name, bounded, least = requirement.partition(";")[0].partition(">=")
        if bounded:
            print(f"{name.partition('[')[0]}=={least}")
