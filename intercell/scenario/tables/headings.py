"""What a heading says: its words, and the unit of its column."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from intercell.scenario.tables.values import UNITS, number, unit_named

_GLUED_UNIT = re.compile(r"(?<=[a-z])(dbm|dbw)$|(?:(?<=power)|(?<=pwr))([mk]?w)$|(?<=height)(ft)$")
_STEP = re.compile(r"(?<![\d.,])0[.,]0*1(?!\d)")  # as in "Tilt (0.1 deg)"


class Heading(NamedTuple):
    words: str  # in lower case, with no accents and no unit
    unit: str  # a key of UNITS, or ""
    step: float  # of that unit, for each 1 in the column

    def spells(self, pattern: str) -> bool:
        """Whether the words match, wherever either has its spaces."""
        return bool(re.fullmatch(pattern.replace(" ", ""), self.words.replace(" ", "")))


@lru_cache(maxsize=4096)
def parsed(text: str) -> Heading:
    """Return a heading's parts: "TxPower (dBm)" has the words "tx power" and the unit "dBm"."""
    step = _STEP.search(text := text[:200])
    plain = unicodedata.normalize("NFKD", re.sub("[°º˚]", " deg ", _STEP.sub(" ", text)))
    plain = "".join(c for c in plain if not unicodedata.combining(c))
    plain = re.sub(
        r"(dB[mW]?|(?<![a-z])[mk]W|[MG]Hz)(?![a-z])", lambda u: f" {u[0].lower()} ", plain
    )
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower()
    plain = re.sub(r"\((['′])\)", " ft ", _GLUED_UNIT.sub(r" \g<0>", plain))
    words = re.findall(r"[^\W_]+", re.sub(r"\bd[ _]b(?=[mw]?\b)", "db", plain))
    bracketed = re.findall(r"[(\[]\s*(\w+)", plain)
    for place in range(len(words) - 1, 0, -1):
        word, after = words[place], words[place + 1 :]
        # Elsewhere a single letter is something else, as in "Antenna M tilt".
        may_be_unit = len(word) > 1 or word in bracketed or after in ([], ["agl"])
        if may_be_unit and (unit := unit_named(word)):
            before = words[: place - (place > 1 and words[place - 1] in ("in", "en"))]
            return Heading(" ".join(before + after), unit, number(step[0]) if step else 1.0)
    return Heading(" ".join(words), "", number(step[0]) if step else 1.0)


def is_power(unit: str) -> bool:
    return bool(unit) and UNITS[unit][1] == "W"


def folded(text: str) -> str:
    """Return what two spellings of a heading share: "Gain (dB)" and "gain_db" are the same."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", text).casefold()))


def squeezed(text: str) -> str:
    return folded(text).replace("_", "")


def one_line(text: str) -> str:
    return re.sub(r"\s*[\x00-\x1f]\s*", " ", text).strip()


def as_list(headings: str | list[str]) -> list[str]:
    """A user may name one heading, or several whose fields make one value."""
    return [headings] if isinstance(headings, str) else headings
