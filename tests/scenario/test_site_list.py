"""Lists of cells and users as CSV files: what is read, and what is refused by name."""

import pytest

import intercell
from intercell import InputError

PLAIN = "cell,x_m,y_m,azimuth,height_m,tilt,power_dbm\n007,0,0,0,30,6,43\n1E2,400.5,0,240,25,4,40\n"
READ = [("007", 0, 0, 90, 30, 6, 43), ("1E2", 400.5, 0, 210, 25, 4, 40)]
KEYS = ("label", "x_m", "y_m", "boresight_deg", "height_m", "tilt_deg", "power_dbm")


def cells(tmp_path, text, saved_as="utf-8", **stated):
    (tmp_path / "sites.csv").write_bytes(text.encode(saved_as))
    keys = {"network.cells": tmp_path / "sites.csv", "network.file_format": stated}
    return intercell.load_scenario(None, keys).network.cells


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (PLAIN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("Sites of the old town\n\n" + PLAIN.replace(",", ";").replace(".", ","), "utf-8"),
        ("# " + PLAIN.replace(",", " ") + "# the end\n", "utf-8"),
        (PLAIN.replace("\n", ",,\r") + ",,,,,,,,\r", "utf-8"),
        (
            "SiteName,Cell ID,Easting (km),Northing [km],Azimuth (°),AntennaHeight,Downtilt,"
            'TxPower(W),PCI\n"Mill, north",007,0,0,0,30,6,19.952623,1\n'
            "Dam,1E2,0.4005,0,240°,25,4,10,2\n",
            "utf-8",
        ),
    ],
)
def test_each_way_of_saving_gives_the_same_cells(tmp_path, text, encoding):
    found = [tuple(getattr(c, key) for key in KEYS) for c in cells(tmp_path, text, encoding)]
    assert found == [pytest.approx(row) for row in READ]


def test_other_headings_can_be_named_or_left_out(tmp_path):
    text = "Zelle;Rechts;Hoch;Leistung;Band;Höhe\nA;10;20;40;L800;12\n"
    columns = {"x_m": "Rechts", "y_m": "hoch", "power_dbm": "Leistung", "band": ""}
    (cell,) = cells(
        tmp_path, text, "cp1252", columns=columns | {"height_m": "Höhe"}, encoding="cp1252"
    )
    assert (cell.x_m, cell.y_m, cell.power_dbm, cell.height_m, cell.band) == (10, 20, 40, 12, None)


def test_blanks_take_the_defaults_and_small_cells_are_picos(tmp_path):
    macro, small = cells(tmp_path, "x,y,azimuth,type,bias\n0,0,90,Macro,\n99,0,omni,Small cell,6\n")
    assert (macro.kind, macro.boresight_deg, macro.bias_db) == ("macro", 0, None)
    assert (small.kind, small.boresight_deg, small.bias_db) == ("pico", None, 6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n1,2\n", "no columns x and y.*it has 'a', 'b'.*columns.x_m"),
        ("x,y\n", "no cells"),
        ("x,y,Power\n0,0,40\n", "'Power' may or may not be power_dbm"),
        ("x,y,RS power (dBm)\n0,0,15\n", "'RS power .* may or may not be power_dbm"),
        ("x,y,Power (dBµV)\n0,0,15\n", "may or may not be power_dbm"),
        ("x,y,Azimuth (mil)\n0,0,1\n", "may or may not be azimuth_deg"),
        ("x,y,Height ASL\n0,0,410\n", "may or may not be height_m"),
        ("x,y,Direction\n0,0,40\n", "'Direction' may or may not be azimuth_deg"),
        ("x,y,Boresight\n0,0,40\n", "'Boresight' may or may not be azimuth_deg"),
        ("x,y,Mechanical tilt,Electrical tilt\n0,0,2,4\n", "'Mechanical tilt' and 'Electrical"),
        ("x,y,lat,lon\n0,0,50,10\n", "both 'x' and 'lon'"),
        ("x,y,band\n0,0,1800\n", "line 2: 'band' .* not a frequency band"),
        ("x,y,type\n0,0,LTE\n", "line 2: 'type' must be macro or pico"),
        ("x,y\n0,0\n5,east\n", "line 3: 'y' must be a plain number"),
        ("x,y\n0,0\n5,\n", "line 3: y_m: is missing"),
        ("x,y\n0,0\n5,5,5\n", "line 3 has 3 fields"),
        ("x;y\n0;0\n1,250;0\n", "decimals or thousands"),
        ("x;y\n0.5;0\n1,25;0\n", "one decimal mark"),
        ("lat,lon\n120,30\n", "line 2: latitude"),
        ("lat,lon\n50,10\n0,0\n", "hundreds of km apart"),
        ("x,y\n10.001,50.002\n10.007,50.001\n", "latitude and longitude"),
    ],
)
def test_what_is_unclear_is_refused_by_name(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        cells(tmp_path, text)


def test_lists_are_found_beside_their_scenario_and_users_name_their_cells(tmp_path):
    (tmp_path / "sites.csv").write_text("name,x,y\n2,0,0\n1,300,0\n")
    (tmp_path / "users.csv").write_text("IMSI,x,y,Serving cell\n0042,50,0,1\n0043,90,0,\n")
    (tmp_path / "town.toml").write_text('[network]\ncells = "sites.csv"\nusers = "users.csv"\n')
    users = intercell.load_scenario(tmp_path / "town.toml").network.users
    assert [(user.label, user.serving) for user in users] == [("0042", 1), ("0043", None)]


def test_an_operator_s_export_with_two_tilts_two_carriers_and_lettered_sectors(tmp_path):
    text = "Site,Sector,cell_lat,cell_lon,cell_az_deg,M tilt,E tilt,EARFCN\n"
    text += "Dam,A,47,8,10,2,4,1300\nMill,A,47.01,8,190,0,5,6300\n"
    with pytest.raises(InputError, match="added_tilt_deg"):
        cells(tmp_path, text)
    columns = {"tilt_deg": "M tilt", "added_tilt_deg": "E tilt"}
    with pytest.raises(InputError, match="carriers 1300, 6300"):
        cells(tmp_path, text, columns=columns)
    found = cells(tmp_path, text, columns=columns | {"carrier": ""})
    assert [(c.label, c.boresight_deg, c.tilt_deg) for c in found] == [
        ("Dam A", 80, 6),
        ("Mill A", 260, 5),
    ]
