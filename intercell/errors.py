"""The two ways to fail. Each message is whole: the command line prints it with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

OUT_OF_MEMORY = (
    "memory ran out; lower network.users_per_cell, radio.subcarriers, backhaul.delay_ms or drops"
)


class InputError(ValueError):
    """A scenario, file or argument cannot be used. Nothing has run. Exit status 2."""


class RunError(RuntimeError):
    """A run began and could not finish. Exit status 1."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of an error message: the near match of `word`, or else all `choices`."""
    known = list(choices)
    near = get_close_matches(word.lower(), known, n=1) or [
        choice for choice in known if word and choice.startswith(word.lower())
    ]
    return f"did you mean '{near[0]}'?" if near else f"choose from {', '.join(known)}"
