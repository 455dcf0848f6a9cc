"""Writing a list, reading it back, and doing what a refusal or a note says."""

import re
import shlex
from pathlib import Path

import openpyxl
import pytest

import intercell
from intercell import InputError
from intercell.scenario.reader import parse_setting

FLAGS = r"""(?:--set (?:'(?:[^']|'"'"')*'|[^\s;,]*[^\s;,.]) ?)+"""


def saved(folder: Path, text: str, name: str = "sites.csv") -> Path:
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def workbook(path: Path, merged=(), **sheets) -> Path:
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(path)
    return path


def network(source, settings=None, **stated):
    keys = {"network.cells": source, "network.file_format": stated}
    return intercell.load_scenario(None, keys | (settings or {})).network


def read(source, *keys, settings=None, **stated):
    """Return each cell's value of one key, or a tuple of several."""
    rows = [
        tuple(getattr(c, key) for key in keys) for c in network(source, settings, **stated).cells
    ]
    return [row[0] for row in rows] if len(keys) == 1 else rows


def told(source, settings=None, **stated) -> str:
    lines = network(source, settings, **stated)._readings.lines
    return "\n".join(line for key in lines for line in lines[key])


def refusal(source, settings=None, **stated) -> str:
    with pytest.raises(InputError) as refused:
        network(source, settings, **stated)
    return str(refused.value)


def advice(message: str, after: str = "") -> dict:
    """Return the settings of the first flags that follow some words, as a shell would pass them."""
    words = shlex.split(re.search(FLAGS, message[message.index(after) :])[0])
    return dict(map(parse_setting, words[1::2]))
