"""One decimal mark for a table's numbers, and no doubt whether it separates thousands."""

import re
from collections.abc import Sequence

from intercell.scenario.tables.table import Table
from intercell.scenario.tables.values import ungrouped
from intercell.scenario.text import TableFault

_MAYBE_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2}[.,]\d{3}(\s*[^\d\s.,]+)?\s*")


class Decimals:
    """Sees the fields that are read as numbers."""

    def __init__(self, table: Table) -> None:
        self._table, self._stated = table, table.stated.decimal
        # Workbooks and maps hold true numbers, which come here with a point in any country.
        self._marks = {"point": ".", "comma": ","} if table.delimiter else {"comma": ","}
        self._first: dict[str, str] = {}  # where each mark was first seen
        self._certain = False

    def see(self, texts: Sequence[str], lines: Sequence[int], may_be_thousands: bool) -> None:
        joined = "".join(texts)
        if "." in joined and "," in joined:
            texts = list(map(ungrouped, texts))
        for mark, character in self._marks.items():
            if marked := [row for row, text in enumerate(texts) if character in text]:
                example = f"{texts[marked[0]]!r:.40} on {self._table.noun} {lines[marked[0]]}"
                self._first.setdefault(mark, example)
                self._certain |= not may_be_thousands
                self._certain |= not all(_MAYBE_THOUSANDS.fullmatch(texts[row]) for row in marked)
        if len(self._first) > 1:
            raise TableFault(
                f"has a point in {self._first['point']} and a comma in {self._first['comma']}; "
                "use one decimal mark and no thousands separator"
            )
        for mark, example in self._first.items():
            if self._stated not in (None, mark):
                raise TableFault(
                    f"{example} has a {mark}, but the decimal mark is a {self._stated}"
                )

    def check_certain(self) -> None:
        """Refuse numbers in which every mark could as well separate thousands."""
        for mark, example in self._first.items():
            is_usual = mark == "point" and self._table.delimiter != ";"
            if not (self._certain or self._stated or is_usual):
                raise TableFault(
                    f"the {mark} in {example} could mark decimals or thousands; for decimals, "
                    f"{self._table.stated.option('decimal', mark)}, and otherwise save without "
                    "separators"
                )
