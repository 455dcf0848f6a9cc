"""What a list's refusals and notes advise leads to the right cells."""

import pytest

import intercell
from intercell import InputError, load_scenario
from testbed.cli.containers import in_users_words, settings_of_environment
from tests.scenario.tables.lists import advice, network, read, refusal, saved, told

TWO_CARRIERS = "Cell,earfcndl,Lat,Lon,Azimuth\n" + "".join(
    f"{site}{azimuth}-{carrier},{carrier},{latitude},7.25,{azimuth}\n"
    for carrier in (1300, 300)
    for site, latitude in (("A", 46.5), ("B", 46.5045))
    for azimuth in (0, 120, 240)
)
ROW_OF_300 = "x,y\n" + "".join(f"{500 * n},0\n" for n in range(300))


@pytest.mark.parametrize(
    ("text", "after", "key", "values"),
    [
        ("100.5 200.5\n600.5 200.5\n350.5 640.5", "for meters", "x_m", [100.5, 600.5, 350.5]),
        ("A,46.5,7.25\nB,46.6,7.25", "for degrees", "latitude", [46.5, 46.6]),
        ("O'st;Nørd\n1;2\n300;4", "for meters", "x_m", [1, 300]),
        ("X,Y\n7.25,46.5\n7.26,46.5", "if they are", "longitude", [7.25, 7.26]),
        ("x,y,Direction\n0,0,90", "if it is", "boresight_deg", [0]),
        ("x,y,Direction\n0,0,90", "leave it out", "boresight_deg", [None]),
        (
            "x,y,Az 1,Az 2,Az 3\n0,0,90,180,\n99,0,0,-,-",
            "each sector",
            "boresight_deg",
            [0, 270, 90],
        ),
        ("x,y,Power\n0,0,40", "if it is", "power_dbm", [40]),
        ("x,y,EIRP (dBm)\n0,0,63", "17 dBi", "power_dbm", [46]),
        ("x,y,ERP (W)\n0,0,1000", "17 dBi", "power_dbm", [45.15]),
        ("x,y,RS power (dBm)\n0,0,18.2", "one subcarrier", "power_dbm", [46]),
        ("x,y,Height ASL\n0,0,410", "above the sea", "height_m", [None]),
        ('x,y,"Roof\nheight (ft)"\n0,0,100', "if it is", "height_m", [30.48]),
        ("x,y,Height,Height\n0,0,20,30", "choose one", "height_m", [20]),
        ("x,y,M tilt,E tilt\n0,0,2,4", "to add", "tilt_deg", [6]),
        ("x,y,ELECTTILT,MECHTILT,TOTALTILT\n0,0,2,4,6", "choose one", "tilt_deg", [6]),
        ("x,y,lat,lon\n0,0,50,10", "leave one out", "latitude", [50]),
        ("x,y,type\n0,0,LTE", "leave the column out", "kind", ["macro"]),
        ("x;y\n1,250;0", "for decimals", "x_m", [1.25]),
        ("x,y,Freq band\n0,0,L800\n9,0,L18\n5,0,l18", "keep one", "x_m", [9, 5]),
        (TWO_CARRIERS, "keep one", "latitude", [46.5] * 3 + [46.5045] * 3),
        (TWO_CARRIERS, "all on one", "longitude", [7.25] * 12),
        (ROW_OF_300, "has 300 cells", "x_m", [500 * n for n in range(57)]),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_following_a_refusal_gives_the_right_cells(tmp_path, text, after, key, values):
    path = saved(tmp_path, text + "\n")
    message = refusal(path)
    assert str(path) in message
    assert read(path, key, settings=advice(message, after)) == pytest.approx(values)


def test_a_power_with_no_unit_can_be_said_to_be_in_watts(tmp_path):
    message = refusal(path := saved(tmp_path, "x,y,Power\n0,0,10\n"))
    settings = advice(message, "if it is") | advice(message, "with that")
    assert read(path, "power_dbm", settings=settings) == [40]


def test_a_column_of_frequency_bands_becomes_the_carrier(tmp_path):
    path = saved(tmp_path, "x,y,Band\n0,0,800\n0,0,1800\n400,0,1800\n")
    settings = advice(refusal(path), "tells carriers apart")
    settings |= advice(refusal(path, settings), "keep one")
    assert read(path, "x_m", "band", settings=settings) == [(0, None), (400, None)]
    assert read(path, "x_m", carrier=800) == [0]


def test_the_first_row_of_a_file_with_no_header_stays_when_its_values_name_the_columns(tmp_path):
    path = saved(tmp_path, "100.5 200.5\n600.5 200.5\n")
    assert read(path, "x_m", columns={"x_m": "100.5", "y_m": "200.5"}) == [100.5, 600.5]
    path = saved(tmp_path, "0,1\n600.5,200.5\n")  # as pandas writes it
    assert read(path, "x_m", columns={"x_m": "0", "y_m": "1"}) == [600.5]


@pytest.mark.parametrize(
    ("text", "after", "key", "values"),
    [
        ("x,y,Altitude\n0,0,25", "ignored 'Altitude'; to", "height_m", [25]),
        ("x,y,Height,Roof height\n0,0,5,25", "ignored 'Roof height'; to", "height_m", [25]),
        ("x,y,Ant. orient.\n0,0,90", "to read one", "boresight_deg", [0]),
        ("x,y,Max power (dBm)\n0,0,63", "17 dBi", "power_dbm", [46]),
        ("id,WKT\nA,POINT (10000 0)", "for feet", "x_m", [3048]),
        ("x,y,Output (W)\n0,0,10", "to read one", "power_dbm", [40]),
        ("id;coordinates\nA;7.25, 46.5", "if it is last", "latitude", [46.5]),
    ],
)
def test_following_a_note_gives_the_right_cells(tmp_path, text, after, key, values):
    path = saved(tmp_path, text + "\n")
    assert read(path, key, settings=advice(told(path), after)) == values


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y,Suunta\n0,0,0\n0,0,120", "1 of the 2 cells repeat another's position and direction"),
        ("x,y,Azimuth,Taajuus\n0,0,0,1\n0,0,0,2", "if a column tells carriers apart"),
        ("Name,x,y\nA,1,0\nB,9,0\nTotal,10,0", "2 cells; read"),
        ("x,y,Channel\n0,0,1\n9,0,2", "ignored 'Channel'; to read one as carrier"),
        ("x,y,Band\n0,0,3\n9,0,20", "'Band' is read as the reuse plan"),
        ("x,y,Azimuth\n0,0,#N/A\n9,0,20", "no value in 'Azimuth' are omnidirectional: 1"),
    ],
)
def test_signs_of_a_missed_column_are_noted_in_any_language(tmp_path, text, words):
    assert words in told(saved(tmp_path, text + "\n"))


def test_a_heading_in_a_code_page_is_not_ignored_in_silence(tmp_path):
    (path := tmp_path / "sites.csv").write_text("x;y;Antennenhöhe\n0;0;18\n", "cp1252")
    assert read(path, "height_m", settings=advice(told(path), "not in UTF-8")) == [18]


def test_the_account_names_every_column(tmp_path):
    path = saved(tmp_path, "Name,X (km),Y,PCI,Owner\nA,1,0,7,us\n")
    assert told(path) == (
        "Cells from sites.csv: 1 cell; read 'Name' as label, 'X (km)' as x_m (from km), "
        "'Y' as y_m; ignored 'PCI', 'Owner'."
    )


def test_advice_works_as_the_variable_of_compose(tmp_path, monkeypatch):
    monkeypatch.setenv("INTERCELL_CONTAINERS", "3")
    path = saved(tmp_path, ROW_OF_300)
    variable = in_users_words(refusal(path)).partition("INTERCELL_SET=")[2].strip("'")
    monkeypatch.setenv("INTERCELL_SET", variable)
    assert settings_of_environment() == ["network.file_format.around={x_m=0.0, y_m=0.0, cells=57}"]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("eNB_ID,x,y,Azimuth\n7,0,0,0\n7,0,0,120\n8,9,0,0", ["7-1", "7-2", "8"]),
        ("eNodeB ID,Cell ID,x,y\n7,1,0,0\n8,1,9,0", ["7 1", "8 1"]),
        ("Name,x,y\nA,0,0\nA,5,0\nA-1,9,0", ["A-2", "A-3", "A-1"]),
        ("Site,x,y,Azimuth\nA,0,0,0/120/240", ["A-1", "A-2", "A-3"]),
        (
            'Site,x,y,Azimuth\nA,0,0,"0,120,240"\nB,9,0,"90,210"',
            ["A-1", "A-2", "A-3", "B-1", "B-2"],
        ),
        ('Name,x,y\n"North\nroof",0,0', ["North roof"]),
    ],
)
def test_each_cell_has_a_label_of_its_own(tmp_path, text, labels):
    assert read(saved(tmp_path, text + "\n"), "label") == labels


def test_around_keeps_the_nearest_cells_of_one_carrier_on_the_globe(tmp_path):
    # At 60° north, 0.015° to the east is nearer than 0.01° to the north.
    rows = ["far,1,-33,151", "north,1,60.01,180", "other,2,60,180", "east,1.0,60,-179.985"]
    path = saved(tmp_path, "\n".join(["Name,Carrier,Lat,Lon", *rows, "nowhere,1,,", "at,1,60,180"]))
    stated = {"carrier": 1, "around": {"latitude": 60, "longitude": 180, "cells": 2}}
    assert read(path, "label", **stated) == ["east", "at"]
    assert "2 of 6 cells, on carrier 1, within 0.83 km" in told(path, **stated)
    assert "no position are left out: 1" in told(path, **stated)
    assert "no cell on carrier 3; 'Carrier' has 1, 2" in refusal(path, carrier=3)
    assert "around needs those too" in refusal(path, around={"x_m": 0, "y_m": 0})


def test_users_follow_the_cells_that_are_kept(tmp_path):
    users = saved(tmp_path, "E,N,serving\n0,9,0\n1000,9,2\n1500,9,3\n", "users.csv")
    keys, around = {"network.users": users}, {"x_m": 1300, "y_m": 0, "cells": 2}
    path = saved(tmp_path, ROW_OF_300)
    message = (
        refusal(path, keys, around=around).replace("HEADING", "E", 1).replace("HEADING", "N", 1)
    )
    found = network(path, keys | advice(message, "for meters"), around=around)
    assert [(user.x_m, found.cells[user.serving].x_m) for user in found.users] == [
        (1000, 1000),
        (1500, 1500),
    ]


def test_another_part_cannot_be_chosen_of_cells_that_are_already_read(tmp_path):
    keys = {"network.cells": saved(tmp_path, TWO_CARRIERS), "network.file_format.carrier": "300"}
    scenario = load_scenario(keys)
    assert load_scenario(scenario.model_dump()).network == scenario.network
    with pytest.raises(InputError, match="carrier: has no effect"):
        load_scenario(scenario, {"network.file_format.carrier": 1300})


def test_users_may_still_count_cells_that_now_have_labels(tmp_path):
    keys = {"network.users": saved(tmp_path, "x,y,serving\n0,9,1\n5,9,0\n", "users.csv")}
    path = saved(tmp_path, "eNB_ID,x,y\n101,0,0\n102,400,0\n")
    assert [user.serving for user in network(path, keys).users] == [1, 0]
    assert "counts them from 0" in told(path, keys)


def test_a_sweep_says_which_columns_it_ignored(tmp_path):
    keys = {"network.cells": saved(tmp_path, "x,y,Altitude\n0,0,410\n500,0,415"), "slots": 1}
    keys |= {"drops": 1, "schemes": ["reuse-1"]}
    found = intercell.sweep(keys, {"seed": [1, 2]}, workers=1)
    assert "ignored 'Altitude'; to read one as height_m" in repr(found)
