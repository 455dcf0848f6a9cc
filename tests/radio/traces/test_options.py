"""Files that need a key of `[channel.trace_format]`, and the refusals that name it."""

import itertools
import re
import shlex
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from intercell.errors import InputError
from intercell.radio.traces import csv_table
from intercell.scenario.channel import AXES
from intercell.scenario.reader import parse_setting
from tests.radio.traces.files import (
    GAIN,
    HEADER,
    MATLAB_SAVERS,
    NUMPY_SAVERS,
    SERVING,
    assert_holds,
    assert_refused,
    csv_rows,
    csv_text,
    opened,
    save_mat6,
    save_mat7,
    save_npz,
)

OWN = np.array([0, 0, 1, 1])
# Two cells whose users hear them 15 dB above the other.
SOUND = np.random.default_rng(2).exponential(1e-12, (20, 4, 2, 12))
SOUND *= np.where(OWN[:, None] == np.arange(2), 30, 1)[..., None]


def saved(folder: Path, text: str) -> Path:
    (folder / "t.csv").write_text(text)
    return folder / "t.csv"


@pytest.mark.parametrize("order", list(itertools.permutations(range(4)))[1:], ids=str)
def test_no_order_of_axes_misplaces_users_or_cells_silently(tmp_path: Path, order: Any) -> None:
    path = save_npz(tmp_path / "t.npz", gain=SOUND.transpose(order), serving=OWN)
    if order != (3, 1, 2, 0):  # nothing tells slots from subcarriers
        either = ",".join(AXES[axis] if axis in (1, 2) else r"s\w+" for axis in order)
        with pytest.raises(InputError, match=f"axes={either}"):
            opened(path)


def test_a_square_matrix_per_subcarrier_is_not_read_as_slots(tmp_path: Path) -> None:
    path = save_mat7(tmp_path / "t.mat", gain=np.ones((4, 4, 8)), serving=[1, 2, 3, 4])
    assert_refused(path, "8 cells...axes=user,cell,subcarrier")
    assert_refused(save_mat7(path, gain=np.ones((4, 4, 8))), "axes=user,cell,subcarrier")


def test_the_gains_tell_one_slot_too_many_from_an_empty_cell(tmp_path: Path) -> None:
    path = save_npz(tmp_path / "t.npz", gain=SOUND[:3].swapaxes(0, 2), serving=OWN)
    assert_refused(path, "3 cells...axes=cell,user,slot,subcarrier")
    for empty in (1, 2, 5):
        gain = np.concatenate([SOUND[:2], np.full((2, 4, empty, 12), 1e-13)], axis=2)
        assert_holds(opened(save_npz(path, gain=gain, serving=OWN)), gain, OWN)


@pytest.mark.parametrize(
    ("unit", "values"),
    [
        ("loss", 1 / GAIN),
        ("loss-db", -10 * np.log10(GAIN)),
        ("rsrp-dbm", 10 * np.log10(GAIN) + 18.2),
    ],
)
def test_losses_and_rsrp_give_gains(tmp_path: Path, unit: str, values: Any) -> None:
    path = save_npz(tmp_path / "t.npz", X=values, serving=SERVING)
    assert_holds(opened(path, variable="x", unit=unit), rtol=1e-12)


@pytest.mark.parametrize("save", [save_mat6, save_mat7])
def test_structs_are_searched_and_text_named_format_is_ignored(tmp_path: Path, save: Any) -> None:
    inner = {"none": [], "gain": GAIN, "serving": SERVING + 1}
    assert_holds(opened(save(tmp_path / "t.mat", s={"run": inner}, format="LTE")))
    path = save(tmp_path / "t.mat", a=inner, b=inner | {"gain": 2 * GAIN})
    assert_refused(path, "both 'a.gain' and 'b.gain'...variable=a.gain")
    assert_holds(opened(path, variable="b.gain"), 2 * GAIN)
    assert_refused(path, "no array 'c'; the file has 'a.gain' [6, 5, 3, 4]", variable="c")


def test_octaves_hdf5_is_column_major_and_counts_from_one(tmp_path: Path) -> None:
    with pytest.importorskip("h5py").File(tmp_path / "t.mat", "w") as file:
        arrays = {"gain": GAIN.T, "serving": SERVING[:, None] + 1.0, "format": [[76], [84]]}
        for name, value in arrays.items():
            group = file.create_group(name)
            group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
            group["type"] = np.bytes_("sq_string" if name == "format" else "matrix")
            group["value"] = value
    assert_holds(opened(tmp_path / "t.mat"))


@pytest.mark.parametrize("form", [*NUMPY_SAVERS, *MATLAB_SAVERS])
@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("slots", [True, False])
def test_drops_lie_along_any_axis(tmp_path: Path, form: str, place: int, slots: bool) -> None:
    gain, serving = np.stack([GAIN, 2 * GAIN]), np.stack([SERVING, SERVING[::-1]])
    axes = list(AXES if slots else AXES[1:])
    axes.insert(place, "drop")
    path = (NUMPY_SAVERS | MATLAB_SAVERS)[form](
        tmp_path / ("t.mat" if form in MATLAB_SAVERS else "t.npz"),
        gain=np.moveaxis(gain if slots else gain[:, 0], 0, place),
        serving=serving + (form in MATLAB_SAVERS),
    )
    trace = opened(path, axes=axes)
    assert np.array_equal(trace.survey.serving, serving)
    for drop in range(2):
        assert np.array_equal(trace.gains(0, trace.slots, drop), gain[drop, : 6 if slots else 1])


@pytest.mark.parametrize("block", [1, 1000])
def test_a_held_value_lasts_to_the_end_of_its_drop(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, block: int
) -> None:
    monkeypatch.setattr(csv_table, "BLOCK_VALUES", block)
    path = saved(tmp_path, "drop,slot,user,cell,gain\na,0,u,c,1\na,2,u,c,3\nb,1,u,c,2\nb,2,u,c,4\n")
    assert_refused(path, "no row gives drop a, slot 1, user u, cell c...missing=zero")
    for rule, expected in (("hold", [[1, 1, 3], [0, 2, 4]]), ("zero", [[1, 0, 3], [0, 2, 4]])):
        trace = opened(path, missing=rule)
        assert [trace.gains(0, 3, drop).ravel().tolist() for drop in range(2)] == expected


def test_each_drop_may_have_users_of_its_own(tmp_path: Path) -> None:
    path = saved(tmp_path, "drop,user,cell,gain\n0,a,c,1\n0,d,c,2\n1,b,c,3\n1,c,c,4\n")
    assert "users of its own" in opened(path).survey.notes[0]
    trace = opened(path, missing="zero")
    assert [trace.labels_in(drop) for drop in range(2)] == [("a", "d"), ("b", "c")]
    assert [trace.gains(0, 1, drop).ravel().tolist() for drop in range(2)] == [[1, 2], [3, 4]]


def test_repeated_rows_are_merged_by_the_stated_rule(tmp_path: Path) -> None:
    path = saved(tmp_path, "user,cell,gain\nu,c,1\nu,c,6\nu,c,2\n")
    assert_refused(path, "lines 2 and 3...repeated=mean")
    assert [opened(path, repeated=rule).gains(0, 1).item() for rule in ("mean", "last")] == [3, 2]


@pytest.mark.parametrize(
    "slot",
    [
        "{}0",
        "0.00{}",
        "2024-01-31T12:00:0{}Z",
        "2024.01.31_12.00.0{}",
        "9:59:5{}.5",
        "1{}.1.2024 9:00:00",
    ],
)
def test_slots_may_be_steps_or_times(tmp_path: Path, slot: str) -> None:
    rows = [[slot.format(row[0]), *row[1:]] for row in csv_rows()]
    assert_holds(opened(saved(tmp_path, csv_text(rows[::-1]))))


def test_the_options_in_a_refusal_open_the_file(tmp_path: Path) -> None:
    headings = ("TTI", "UE id", "bs", "rb", "serving_bs", "RSRP (dBm)")
    path = saved(tmp_path, "Export\n" + csv_text(csv_rows(10 * np.log10(GAIN) + 18.2), headings))
    with pytest.raises(InputError, match=r"no column 'user', 'cell', 'gain'.*'TTI'") as refusal:
        opened(path)
    words = shlex.split(re.findall("--set .*", str(refusal.value))[0])
    stated = {key.split(".")[-1]: value for key, value in map(parse_setting, words[1::2])}
    assert_holds(opened(path, **stated), rtol=1e-12)


def test_a_log_with_handovers_can_attach_to_the_strongest_cell(tmp_path: Path) -> None:
    path = saved(tmp_path, "user,cell,serving,gain\nu,a,a,1\nu,b,b,2\n")
    assert_refused(path, "serving=strongest")
    assert opened(path, serving="strongest").serving.tolist() == [1]


def test_labels_stay_as_typed_and_in_the_order_of_their_values(tmp_path: Path) -> None:
    rows = [["0", "00101", cell, "0", "12", "1"] for cell in ("01E2", "0012")]
    trace = opened(saved(tmp_path, csv_text(rows, HEADER)))
    assert (trace.user_labels, trace.cell_labels) == (("00101",), ("0012", "01E2"))
    assert trace.serving.tolist() == [0]
