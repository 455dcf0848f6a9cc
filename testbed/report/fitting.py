"""Tables in the room that there is. A wide one goes in parts, one below the other."""

import re
import shutil
import textwrap
from collections.abc import Sequence
from itertools import groupby

Header = Sequence[tuple[str, str]]  # each column's title and unit
Body = Sequence[Sequence[str]]

_BESIDE_THE_LAST = ("gain", "signaling")  # titles of columns that never begin a part
_GAP, _LEAST_NAME = 2, 12  # characters


def terminal_width() -> int:
    """Return its columns, or 80 in a pipe."""
    return max(shutil.get_terminal_size().columns, 40)


def widths_of(lines: Body) -> list[int]:
    return [max(map(len, column)) for column in zip(*lines, strict=True)]


def parts(header: Header, widths: Sequence[float], first: int, room: float) -> list[list[int]]:
    """Return the columns from `first` on, in parts whose widths fit the room where they can."""
    groups: list[list[int]] = []
    for column in range(first, len(header)):
        if groups and header[column][0] in _BESIDE_THE_LAST:
            groups[-1].append(column)
        else:
            groups.append([column])
    found: list[list[int]] = [[]]
    for group in groups:
        if found[-1] and sum(widths[column] for column in [*found[-1], *group]) > room:
            found.append([])
        found[-1] += group
    return found


def aligned(lines: Body, text_columns: int = 1) -> list[str]:
    """Return cells as lines of text: the first columns flush left, and the others flush right."""
    widths = widths_of(lines)
    return [
        (" " * _GAP)
        .join(
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        .rstrip()
        for line in lines
    ]


def text_table(header: Header, body: Body, text_columns: int = 1) -> list[str]:
    """Return lines that fit the terminal. The last of the text columns names a row.

    Those before it are a sweep's keys. Where they do not fit, they head their rows instead.
    """
    width, name = terminal_width(), text_columns - 1
    rows = [*zip(*header, strict=True), *body]
    if len(max(lines := aligned(rows, text_columns), key=len)) <= width:
        return lines
    widths = [own + _GAP for own in widths_of(rows)]
    widest = max(sum(widths[c] for c in part) for part in parts(header, widths, text_columns, 0))
    name_width = min(widths[name] - _GAP, max(width - widest, _LEAST_NAME))
    lines = []
    for part in parts(header, widths, text_columns, width - name_width):
        cells = [_wrapped(row[name], [row[c] for c in part], name_width) for row in rows]
        texts = iter(aligned([line for own in cells for line in own]))
        by_row = [[next(texts) for _ in own] for own in cells]
        lines += ["", *by_row[0], *by_row[1]]
        for keys, own in groupby(zip(body, by_row[2:], strict=True), lambda pair: pair[0][:name]):
            heading = ", ".join(
                f"{title} {value} {unit}".strip()
                for (title, unit), value in zip(header, keys, strict=False)
            )
            lines += textwrap.wrap(f"{heading}:", width) if heading else []
            lines += [text for _, texts in own for text in texts]
    return lines[1:]


def _wrapped(name: str, figures: Sequence[str], width: int) -> list[list[str]]:
    """Return a row as lines of cells. A long name goes on below, from one of its settings."""
    pieces = [""]
    for word in re.findall(rf"@?[^@]{{1,{width - 1}}}", name) if len(name) > width else [name]:
        if pieces[-1] and len(pieces[-1] + word) > width:
            pieces.append("")
        pieces[-1] += word
    first, *rest = pieces
    return [[first, *figures], *([piece, *[""] * len(figures)] for piece in rest)]
