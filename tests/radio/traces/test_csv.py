"""Long-form CSV as people and spreadsheets save it."""

import random
from pathlib import Path

import numpy as np
import pytest

from intercell.radio.traces import csv_table
from tests.radio.traces.files import (
    GAIN,
    HEADER,
    assert_holds,
    assert_refused,
    csv_rows,
    csv_text,
    opened,
)

ROWS = csv_rows()
CLEAN = csv_text(ROWS)
USERS = ("ue1", "ue2", "ue10", "Zoé", "Zoë")
CELLS = ("East", "north", "West")
LABELED = csv_text(
    [
        [s, USERS[int(u)], CELLS[int(c)], n, CELLS[int(own)].upper(), g]
        for s, u, c, n, own, g in ROWS
    ]
)
SAVED = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": csv_text([[f'"{x.replace(".", ",")}"' for x in row] for row in ROWS]),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,,,\n\n"),
    "title": "Gains per slot, user and cell\nsep=,\n\n" + CLEAN,
    "MATLAB comments": "% gains\n% " + CLEAN + "% the end\n",
    "a title that lists columns": "Gains by slot, user, cell, subcarrier\n" + CLEAN,
    "a drop that is no axis": csv_text(
        [[*row, str(int(row[0]) // 3)] for row in ROWS], (*HEADER, "drop")
    ),
    "comments": CLEAN + "# the end\n",
    "headings": csv_text(ROWS, ("SLOT", "User", " Cell", "Subcarrier", "Serving cell", "Gain")),
    "column order": csv_text([row[::-1] for row in ROWS], HEADER[::-1]),
    "other columns": csv_text([["7", *row, "x"] for row in ROWS], ("", *HEADER, "note")),
    "trailing commas": csv_text([[*row, ""] for row in ROWS]),
    "joined files": csv_text(ROWS[:100]) + "\ufeff" + csv_text(ROWS[100:]),
    "numpy.savetxt": "# " + csv_text([[f"{float(x):.18e}" for x in row] for row in ROWS]),
}


def saved(folder: Path, text: str, encoding: str = "utf-8") -> Path:
    (folder / "gains.csv").write_bytes(text.encode(encoding))
    return folder / "gains.csv"


def with_row(row: str) -> str:
    """Return the clean file with `row` on line 3."""
    return csv_text([ROWS[0], [row], *ROWS[2:]])


@pytest.mark.parametrize("habit", SAVED)
def test_habits_of_saving_change_nothing(tmp_path: Path, habit: str) -> None:
    trace = opened(saved(tmp_path, SAVED[habit]))
    assert_holds(trace)
    assert trace.user_labels is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_labels_are_kept_in_natural_order_in_any_unicode(tmp_path: Path, encoding: str) -> None:
    trace = opened(saved(tmp_path, LABELED, encoding))
    assert_holds(trace)
    assert (trace.user_labels, trace.cell_labels) == (USERS, CELLS)


def test_a_code_page_is_asked_for_only_where_it_matters(tmp_path: Path) -> None:
    assert_holds(opened(saved(tmp_path, "Mesures d'été\n" + CLEAN, "cp1252")))
    path = saved(tmp_path, LABELED, "cp1252")
    assert_refused(path, "line 38: 'user'...encoding=cp1252")
    assert opened(path, encoding="cp1252").user_labels == USERS


@pytest.mark.parametrize("block", [7, 1000])
def test_rows_may_come_in_any_order(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, block: int
) -> None:
    monkeypatch.setattr(csv_table, "BLOCK_VALUES", block)
    rows = random.Random(1).sample(ROWS, len(ROWS))
    assert_holds(opened(saved(tmp_path, csv_text(rows))))
    rows.remove(ROWS[343])
    assert_refused(
        saved(tmp_path, csv_text(rows)), "no row gives slot 5, user 3, cell 1, subcarrier 3"
    )


def test_numbers_may_count_from_one(tmp_path: Path) -> None:
    rows = [[*(str(int(number) + 1) for number in row[:5]), row[5]] for row in ROWS]
    trace = opened(saved(tmp_path, csv_text(rows)))
    assert_holds(trace)
    assert trace.cell_labels == ("1", "2", "3")


@pytest.mark.parametrize(("heading", "unit"), [("Gain (dB)", None), ("gain", "db")])
def test_decibels_are_read_when_named_or_stated(tmp_path: Path, heading: str, unit: str) -> None:
    text = csv_text(csv_rows(10 * np.log10(GAIN)), (*HEADER[:5], heading))
    assert_holds(opened(saved(tmp_path, text), unit=unit), rtol=1e-13)


@pytest.mark.parametrize(("number", "mark"), [("1,234", "comma"), ("1.234", "point")])
def test_a_mark_that_could_separate_thousands_must_be_stated(
    tmp_path: Path, number: str, mark: str
) -> None:
    path = saved(tmp_path, csv_text([["0"] * 5 + [number]], delimiter=";"))
    assert_refused(path, f"'{number}' on line 2...decimal={mark}")
    assert opened(path, decimal=mark).gains(0, 1).item() == 1.234
    assert_refused(path, f"has a {mark}", decimal="point" if mark == "comma" else "comma")


FAULTS = {
    "lines 2 and 3 both give slot 0, user 0, cell 0, subcarrier 0": with_row("0,0,0,0,2,1"),
    "no row gives slot 0, user 0, cell 0, subcarrier 1...359 rows...need 360": with_row(""),
    "no row gives slot 5, user 4, cell 2, subcarrier 3": csv_text(ROWS[:-1]),
    "no row gives slot 6;...missing=zero": CLEAN + "900000000,0,0,0,2,1\n",
    "no row gives subcarrier 4;": CLEAN + "0,0,0,9000,2,1\n",
    "line 3: 'gain' must be a plain number, and is empty": with_row("0,0,0,1,2,"),
    "line 3: 'gain' must be a plain number, and is '-97 dB'": with_row("0,0,0,1,2,-97 dB"),
    "line 3: 'slot' must be a number or a time...and is 'noon'": with_row("noon,0,0,1,2,1"),
    "line 3: 'user' must be a label, and is empty": with_row("0,,0,1,2,1"),
    "line 3 has 7 fields and the header has 6...semicolons": with_row("0,0,0,1,2,1,5e-10"),
    "line 2 has 8 fields": csv_text([["0,0,0,0,0,1,5e-10,"]], (*HEADER, "note")),
    "line 3 has 2 fields": with_row("0,0"),
    "line 3: 'slot' must be a number...and is '#REF!'": with_row("#REF!,0,0,1,2,1"),
    "line 3: user 'O' is in 1 of the rows...spelling": with_row("0,O,0,1,2,1"),
    "line 3: a quotation mark is left open": with_row('"0,0,0,1,2,1'),
    "a comma in '1,5' on line 3": with_row('0,0,0,1,2,"1,5"'),
    "user 0 is served by cell 2 on line 2 and by cell 1 on line 3": with_row("0,0,0,1,1,1"),
    "line 3: 'serving' is '3', which is not in the column 'cell'": with_row("0,0,0,1,3,1"),
    'lines 2 and 3 both give...subcarrier="subcarier"': CLEAN.replace("carrier", "carier"),
    "no column 'gain'...gain=\"gain_dbm\"...unit=rsrp-dbm": CLEAN.replace("gain", "gain_dbm"),
    "two columns are named 'user'": csv_text(ROWS, (*HEADER, "User")),
    "has no header line": CLEAN.partition("\n")[2],
    "has no rows": csv_text([]),
    "line 3 has more than 65,536 characters": with_row("1" * 70_000),
    "'cell' has more than 256": csv_text([[f"0,0,{cell},0,0,1"] for cell in range(300)]),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named_with_its_line(tmp_path: Path, words: str) -> None:
    assert_refused(saved(tmp_path, FAULTS[words]), words)
