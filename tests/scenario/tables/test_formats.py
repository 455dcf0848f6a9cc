"""The same cells as a workbook, GeoJSON, KML and a data frame, and the limits of each."""

import json
import subprocess
import sys
import zipfile

import pandas
import pytest

import intercell
from intercell.scenario import limits
from tests.scenario.mutation import mutations
from tests.scenario.tables.lists import advice, network, read, refusal, saved, told, workbook

HEADER = ["Name", "Latitude", "Longitude", "Azimuth", "Height (ft)"]
ROWS = [["007", 46.5, 7.25, 0, 100], ["Zoé", 46.5045, 7.25, 180, 50]]
KEYS = ("label", "latitude", "longitude", "boresight_deg", "height_m")
CELLS = [("007", 46.5, 7.25, 90, 30.48), ("Zoé", 46.5045, 7.25, 270, 15.24)]
ATTRIBUTES = {
    "data": '<ExtendedData><Data name="Azimuth"><value>{}</value></Data>'
    '<Data name="Height (ft)"><value>{}</value></Data></ExtendedData>',
    "schema": '<ExtendedData><SchemaData><SimpleData name="Azimuth">{}</SimpleData>'
    '<SimpleData name="Height (ft)">{}</SimpleData></SchemaData></ExtendedData>',
    "table": "<description><![CDATA[<table><tr><td>Azimuth</td>\n<td>{}</td></tr>"
    "<tr><th>Height (ft)</th><td>{}</td></tr></table>]]></description>",
    "lines": "<description><![CDATA[<b>Azimuth:</b> {}°<br/>Height = {} ft]]></description>",
}


def geojson(points=None, **more):
    features = [
        {
            "type": "Feature",
            "properties": {
                "Name": row[0],
                "Azimuth": row[3],
                "Height (ft)": row[4],
                "X": 1,
                "Y": 1,
            },
            "geometry": {"type": "Point", "coordinates": point},
        }
        for row, point in zip(ROWS, points or [[row[2], row[1]] for row in ROWS], strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


def kml(form="data", before=""):
    marks = "".join(
        f"<Placemark><name>{name}</name>{ATTRIBUTES[form].format(azimuth, height)}<Point>"
        f"<coordinates>\n {east},{north},0 </coordinates></Point></Placemark>"
        for name, north, east, azimuth, height in ROWS
    )
    wedge = "<Placemark><name>wedge</name><LineString><coordinates>7,46 8,47</coordinates>"
    return (
        f'<?xml version="1.0"?>{before}<kml xmlns="http://www.opengis.net/kml/2.2"><Folder>'
        f"<name>Sites</name>{marks}{wedge}</LineString></Placemark></Folder></kml>"
    )


def zipped(path, name, content):
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return path


SOURCES = {
    "workbook": lambda folder: workbook(folder / "no-ending", Sheet=[HEADER, *ROWS]),
    "titled workbook": lambda folder: workbook(
        folder / "s.xlsx",
        About=[["Made in", 2024], ["Rows", 2]],
        Plan=[["Sites of the north", None, 2024], [], *([None, *row] for row in [HEADER, *ROWS])],
    ),
    "geojson": lambda folder: saved(folder, geojson(), "s.json"),
    **{f"kml {form}": lambda f, form=form: saved(f, kml(form), "s.kml") for form in ATTRIBUTES},
    "kmz": lambda folder: zipped(folder / "s.kmz", "doc.kml", kml()),
    "frame": lambda _: pandas.DataFrame(ROWS, columns=HEADER),
    "indexed frame": lambda _: pandas.DataFrame(ROWS, columns=HEADER).set_index("Name"),
}


@pytest.mark.parametrize("form", SOURCES)
def test_each_format_gives_the_same_cells(tmp_path, form):
    assert read(SOURCES[form](tmp_path), *KEYS) == CELLS


def test_a_quoted_heading_may_hold_a_line_break(tmp_path):
    path = saved(tmp_path, '"Mast\nnumber",Lon,Lat,"Height\n(ft)"\n1,7.25,46.5,100\n2,7,x,9\n')
    assert "line 5: 'Lat'" in refusal(path)
    path.write_text(path.read_text().replace("x,", "46,"))
    assert read(path, "label", "height_m")[0] == ("1", 30.48)


def test_sheets_are_chosen_by_name_where_several_could_be_meant(tmp_path):
    sheets = {"2023": [HEADER, ROWS[0]], "2024": [HEADER, ROWS[1]]}
    path = workbook(tmp_path / "s.xlsx", **sheets, Users=[["UE", "Lat", "Lon"], [5, 46.501, 7.25]])
    assert read(path, "label", settings=advice(refusal(path))) == ["007"]
    found = network(path, {"network.users": path}, sheet=2024)
    assert (found.cells[0].label, found.users[0].label) == ("Zoé", "5")
    assert "no sheet '2025'; did you mean" in refusal(path, sheet="2025")


def test_a_position_that_is_merged_over_three_sectors_is_that_of_each(tmp_path):
    rows = [["Site", "X", "Y", "Azimuth"], ["A", 5, 6, 0], [None] * 3 + [120], [None] * 3 + [240]]
    path = workbook(tmp_path / "s.xlsx", ["A2:A4", "B2:B4", "C2:C4"], Sheet=rows)
    assert read(path, "label", "x_m") == [("A-1", 5), ("A-2", 5), ("A-3", 5)]


def test_gaps_in_a_frame_are_blanks_and_whole_numbers_stay_labels():
    frame = pandas.DataFrame({"id": [1.0, 2.0], "x": [0, 9], "y": 0, "azimuth": [None, 90]})
    assert read(frame, "label", "boresight_deg") == [("1", None), ("2", 0)]
    assert "the data frame: row 1: 'x' must be" in refusal(frame.assign(x=[0, "east"]))


def test_projected_points_are_meters_unless_the_projection_stretches_them(tmp_path):
    points = [[2600000, 1200000], [2600400, 1200000]]
    path = saved(tmp_path, geojson(points, crs={"properties": {"name": "EPSG:2056"}}))
    assert read(path, "x_m", "y_m") == list(map(tuple, points))
    path = saved(tmp_path, geojson(points, crs={"properties": {"name": "EPSG:3857"}}))
    assert "Mercator" in refusal(path)


def test_drawings_that_are_left_out_are_counted(tmp_path):
    assert "placemarks that are not points are left out: 1" in told(saved(tmp_path, kml()))


@pytest.mark.parametrize("entity", ['"lol"', 'SYSTEM "secret.txt"'])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_no_entity_of_xml_is_expanded(tmp_path, entity, encoding):
    text = kml(before=f"<!DOCTYPE kml [<!ENTITY e {entity}>]>").replace("007", "&e;")
    (tmp_path / "s.kml").write_text(text, encoding)
    assert "DOCTYPE" in refusal(tmp_path / "s.kml")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM", "is a MAT-file"),
        (b"\x1f\x8b\x08", "gzip; unpack it"),
        (b"PK\x03\x04\0\0", "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be read as a workbook"),
        (b'{"sites": []}', "not GeoJSON"),
        (b'{"features": [', "not valid JSON"),
        (b"<?xml version='1.0'?><gpx/>", "not KML"),
        (b"", "is empty"),
    ],
)
def test_what_is_no_table_is_named(tmp_path, content, words):
    (tmp_path / "s").write_bytes(content)
    assert words in refusal(tmp_path / "s")


@pytest.mark.parametrize(
    ("limit", "value", "form", "words"),
    [
        ("TABLE_BYTES", 10_000, "workbook", "bytes when unpacked"),
        ("MAP_BYTES", 100, "geojson", "the limit for its format"),
        ("MAP_BYTES", 100, "kml data", "the limit for its format"),
        ("MAP_BYTES", 100, "kmz", "bytes when unpacked"),
        ("MAP_VALUES", 9, "geojson", "more than 9 values"),
        ("MAP_VALUES", 9, "kml data", "more than 9 values"),
        ("LIST_ROWS", 1, "frame", "more than 1 rows"),
    ],
)
def test_past_a_limit_a_table_is_refused(tmp_path, monkeypatch, limit, value, form, words):
    monkeypatch.setattr(limits, limit, value)
    assert words in refusal(SOURCES[form](tmp_path))


def test_a_part_that_unpacks_to_more_than_it_declares_is_refused(tmp_path):
    path = SOURCES["workbook"](tmp_path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 100_000)
        archive.getinfo("xl/sharedStrings.xml").file_size = 10
    assert "damaged" in refusal(path)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux holds a process to the cap")
def test_a_stray_cell_in_the_far_corner_is_refused_and_ends_no_process(tmp_path):
    path = workbook(tmp_path / "s.xlsx", Sheet=[HEADER, *ROWS, *[[]] * 5000, {"XFD": 1}])
    assert "the sheet 'Sheet' is too large to read in 1,024 MiB" in refusal(path)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["csv", "geojson", "kml table", "kmz"])
def test_a_damaged_list_gives_cells_or_a_message(tmp_path, form):
    text = "Site;Lat;N/S;Lon;Azimuth;Power\n;;;;deg;W\nA;46°30';N;7,25;0/120;40\n"
    path = saved(tmp_path, text) if form == "csv" else SOURCES[form](tmp_path)
    refused = 0
    for content in mutations(
        path.read_bytes(), b'nan 1e999 - , ; " [ ] {} null <a> \xff \n'.split(b" ")
    ):
        path.write_bytes(content)
        try:
            assert network(path).cells
        except intercell.InputError:
            refused += 1
    assert refused


def test_a_scenario_with_no_list_imports_no_reader():
    script = "import sys, intercell; intercell.load_scenario(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "intercell.scenario.reader" in loaded
    assert "scenario.tables" not in loaded


def test_a_run_of_a_frame_says_what_it_read_and_repeats_from_its_summary(tmp_path):
    frame = pandas.DataFrame(ROWS, columns=HEADER).assign(Owner="us")
    keys = {"network.cells": frame, "drops": 1, "slots": 1, "schemes": ["reuse-1"]}
    first = intercell.run(keys, engine="inline")
    assert "'Height (ft)' as height_m (from ft); ignored 'Owner'." in str(first)
    # Release 1.1.0 stored labels with their line breaks.
    summary = (first.folder / "summary.json").read_text().replace('"007"', r'"North\nroof"')
    again = intercell.run(saved(tmp_path, summary, "summary.json"), engine="inline")
    assert again.schemes["reuse-1"].sum_rate_bps == first.schemes["reuse-1"].sum_rate_bps
    assert again.summary.tables == first.summary.tables


def test_a_sweep_over_frames_is_refused_by_key():
    with pytest.raises(intercell.InputError, match=r"network\.cells cannot take data frames"):
        intercell.sweep(None, {"network.cells": [SOURCES["frame"](None)] * 2})
