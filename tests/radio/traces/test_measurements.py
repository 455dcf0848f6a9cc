"""Drive tests and other logs: neighbors, a column for each cell, one station, units of power."""

from pathlib import Path

import numpy as np
import pandas
import pytest

from intercell.errors import InputError
from intercell.radio.source import open_channel
from intercell.scenario import load_scenario
from tests.radio.traces.files import assert_refused, opened, save_npz
from tests.scenario.tables.lists import advice, saved, workbook

F, NONE = "channel.trace_format", -np.inf
DRIVE = """\
Timestamp,Node,CellID,RSRP,N1_Node,N1_CellID,N1_RSRP
10:00:00,101,1,-85,102.0,2.0,-88
10:00:01,102,2,-84,101,1,-87
10:00:02,103,1,-86,,,
"""
HEARD = [[-85, -88, NONE], [-87, -84, NONE], [NONE, NONE, -86]]
RECIPE = {
    f"{F}.columns": {"user": "Timestamp", "cell": "CellID", "gain": "RSRP"},
    f"{F}.unit": "rsrp-dbm",
    f"{F}.missing": "zero",
}


def channel(source, settings):
    return open_channel(load_scenario(None, {"channel.trace": source, **settings}))


def rsrp(found, slot=0):
    """Return the levels [user, cell] in dBm."""
    with np.errstate(divide="ignore"):
        return (10 * np.log10(found.drop(0).gains(slot, 1)[0, :, :, 0]) + 18.2).round(6).tolist()


def by_advice(path: Path):
    """Take the first advice of each refusal until the file opens."""
    settings = {}
    for _ in range(4):
        try:
            return channel(path, settings)
        except InputError as error:
            settings |= advice(str(error).replace(" set ", " --set "))
    raise AssertionError(settings)


def test_a_drive_test_s_neighbors_interfere_and_a_cell_is_its_node_and_number(tmp_path):
    found = channel(saved(tmp_path, DRIVE), RECIPE)
    assert (found.cell_labels, rsrp(found)) == (("101-1", "102-2", "103-1"), HEARD)
    assert "'N1_Node' + 'N1_CellID' as a neighbor's cell" in found.account


@pytest.mark.parametrize("star", ["1", "*"])
def test_neighbors_can_be_named_or_left_out(tmp_path, star):
    path = saved(tmp_path, DRIVE.replace("N1_", "Other 1 "))
    neighbor = {
        "cell": [f"Other {star} Node", f"Other {star} CellID"],
        "gain": f"Other {star} RSRP",
    }
    keys = RECIPE | {f"{F}.columns.cell": ["Node", "CellID"]}
    assert rsrp(channel(path, keys | {f"{F}.columns.neighbors": [neighbor]})) == HEARD
    alone = channel(saved(tmp_path, DRIVE), keys | {f"{F}.columns.neighbors": []})
    assert rsrp(alone)[0] == [-85, NONE, NONE]


def test_the_notes_on_a_phone_s_log_lead_to_its_neighbors_on_one_carrier(tmp_path):
    path = saved(
        tmp_path,
        "Timestamp|Node|CellID|PSC|ARFCN|RSRP|NCellid1|NCell1|NARFCN1|NRxLev1|NCell2|NARFCN2|NRxLev2\n"
        "10:00:00|101|1|7|1300|-85||8|1300|-88|7|300|-70\n"
        "10:00:01|102|1|8|1300|-84||8|1300|-84|7|1300|-87\n"
        "10:00:02|102|1|8|1300|-80\n",
    )
    keys = RECIPE | advice(" ".join(channel(path, RECIPE).notes), "these neighbors")
    found = channel(path, keys | advice(" ".join(channel(path, keys).notes), "carriers 300, 1300"))
    assert (found.cell_labels, rsrp(found)) == (("7", "8"), [[-85, -88], [-87, -84], [NONE, -80]])


def test_levels_and_nodes_that_cannot_be_used_are_noted(tmp_path):
    path = saved(tmp_path, "Timestamp,Node,CellID,RSRP,NRxRSRP\n1,101,1,-85,-90\n2,103,1,-86,-\n")
    notes = " ".join(channel(path, RECIPE).notes)
    assert "ignored 'NRxRSRP'" in notes
    assert channel(path, RECIPE | advice(notes, "'Node'")).cell_labels == ("101-1", "103-1")


@pytest.mark.parametrize(
    ("text", "levels"),
    [
        (DRIVE, HEARD),
        ("point,Cell A,Cell B\n1,-80,-95\n2,-97,-83\n", [[-80, -95], [-97, -83]]),
        ("point,101,102\n1,-80,-95\n2,-97,-83\n", [[-80, -95], [-97, -83]]),
        ("lat,lon,RSRP_1,RSRP_2\n46.5,7.2,-80,\n46.6,7.2,-97,-83\n", [[-80, NONE], [-97, -83]]),
        ("x,y,Dam,Mill\n0,0,-80 dBm,-95 dBm\n5,0,-97 dBm,-83 dBm\n", [[-80, -95], [-97, -83]]),
        ("lat,lon,RSRP\n46.5,7.2,-80\n46.6,7.2,-97\n", [[-80], [-97]]),
        ("Point,Distance,Path loss (dB)\n1,50,98.2\n2,90,108.2\n", [[-80], [-90]]),
        ("time,RSRP\n0,-80\n1,-90\n", [[-80]]),
        ("% time\tcellId\tIMSI\trsrp\n0.1\t1\t1\t1e-11\n0.1\t2\t1\t1e-13\n", [[-80, -100]]),
        ("user,cell,Rx power (mW)\n1,1,1e-8\n1,2,0\n", [[-80, NONE]]),
        ("user,cell,RSRP (dBW)\n1,1,-110\n1,2,-90 dBm\n", [[-80, -90]]),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_following_the_refusals_gives_the_right_levels(tmp_path, text, levels):
    assert rsrp(by_advice(saved(tmp_path, text))) == levels


def test_a_star_stands_for_each_cell_s_label(tmp_path):
    path = saved(tmp_path, "user,serving,loss_B,loss_A\nu,B,90,80\n")
    trace = opened(path, columns={"gain": "loss_*"}, unit="loss-db")
    assert (trace.cell_labels, trace.serving.tolist()) == (("A", "B"), [1])
    np.testing.assert_allclose(trace.gains(0, 1).ravel(), [1e-8, 1e-9])


def test_watts_are_not_taken_for_dbm(tmp_path):
    path = save_npz(tmp_path / "t.npz", gain=np.full((1, 1, 1, 1), 1e-11))
    assert_refused(path, "between 0 and 1...unit=rsrp-w", unit="rsrp-dbm")
    assert rsrp(channel(path, {f"{F}.unit": "rsrp-w"})) == [[-80]]
    assert_refused(saved(tmp_path, "user,cell,gain\n1,1,55\n"), "above 0 dBm", unit="rsrp-dbm")


@pytest.mark.parametrize("stand_in", [0.0, 2**31 - 1])
def test_a_level_that_was_not_measured_is_no_strong_signal(tmp_path, stand_in):
    levels = [stand_in, -85, stand_in]
    text = "slot,user,cell,gain\n" + "".join(f"{n},u,c,{x}\n" for n, x in enumerate(levels))
    found = channel(saved(tmp_path, text), {f"{F}.unit": "rsrp-dbm"})
    assert [rsrp(found, slot)[0][0] for slot in range(3)] == [NONE, -85, -85]
    assert "none was measured" in found.notes[0]
    path = save_npz(tmp_path / "t.npz", gain=np.reshape(levels, (3, 1, 1, 1)))
    assert rsrp(channel(path, {f"{F}.unit": "rsrp-dbm"})) == [[NONE]]


def test_user_i_can_belong_to_cell_i(tmp_path):
    gain = np.tile([[1e-12, 1e-11], [1e-12, 1e-11]], (5, 1, 1))
    path = save_npz(tmp_path / "t.npz", gain=gain)
    assert_refused(path, "axes=drop,user,cell...serving=in-order")
    assert "serving=in-order" in " ".join(channel(path, {f"{F}.axes": "drop,user,cell"}).notes)
    trace = opened(path, axes="drop,user,cell", serving="in-order")
    assert trace.survey.serving.tolist() == [[0, 1]] * 5
    save_npz(path, gain=np.ones((4, 2)))
    assert opened(path, axes="user,cell", serving="in-order").serving.tolist() == [0, 0, 1, 1]
    assert_refused(path, "2 users evenly among 4", axes="cell,user", serving="in-order")


def test_an_array_of_one_station_needs_no_axis_of_cells(tmp_path):
    gain = np.arange(1.0, 7).reshape(2, 3)
    trace = opened(save_npz(tmp_path / "t.npz", gain=gain), axes="user,slot")
    assert np.array_equal(trace.gains(0, 3), gain.T[:, :, None, None])


def test_a_trace_may_be_a_workbook_or_a_data_frame(tmp_path):
    rows = [line.split(",") for line in DRIVE.splitlines()]
    book = workbook(tmp_path / "t.xlsx", Notes=[["a", "b"], [1, 2]], Log=[["A drive"], *rows])
    for source in (book, pandas.read_csv(saved(tmp_path, DRIVE))):
        assert rsrp(channel(source, RECIPE)) == HEARD
