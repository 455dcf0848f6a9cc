"""GeoJSON and KML: a row for each feature, with its point in the column 'geometry'."""

import html
import json
import re
from collections.abc import Iterator
from typing import IO, Any
from xml.etree import ElementTree

from intercell.scenario import limits
from intercell.scenario.tables.table import Table
from intercell.scenario.text import TableFault, TableFormat

Feature = dict[str, str]

# The attributes that GIS programs put in a placemark's description: table rows, or "Name: value".
_CELLS = re.compile(r"<t[dh][^<>]*>([^<>]+)</t[dh]>\s*<td[^<>]*>([^<>]*)</td>\s*</tr>", re.I)
_LINE = re.compile(r"^([^:=\n]{1,60})[:=](?!//)(.*)", re.MULTILINE)


def read_geojson(text: str, stated: TableFormat) -> Table:
    # The parser holds all of it at once, and an object takes the room of several values.
    if text.count(",") + text.count("[") + 3 * text.count("{") > limits.MAP_VALUES:
        raise _too_many_values()
    try:
        document = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise TableFault(f"is not valid JSON: {error}") from None
    features = document.get("features", [document] if document.get("type") == "Feature" else None)
    if not isinstance(features, list) or not all(isinstance(one, dict) for one in features):
        raise TableFault("is JSON, but not GeoJSON with a list of features")
    table = _table((_feature(one) for one in features), stated, "feature")
    check_projection(table, json.dumps(document.get("crs")))
    return table


def check_projection(table: Table, system: str) -> None:
    """Refuse Web Mercator, whose meters are true only at the equator."""
    if re.search(r"\b(3857|3395|900913|102100)\b", system) and table.is_map:
        raise TableFault(
            "is in the Mercator projection, which stretches distances; export it in WGS 84 "
            "(EPSG:4326)"
        )


def _feature(feature: dict[str, Any]) -> Feature:
    geometry, found = feature.get("geometry"), {}
    if isinstance(geometry, dict):
        place = geometry.get("coordinates")
        if geometry.get("type") == "MultiPoint" and isinstance(place, list) and len(place) == 1:
            place = place[0]
        parts = place if isinstance(place, list) else []
        is_point = parts and not any(isinstance(part, list | dict) for part in parts)
        found = _point(list(map(str, parts))) if is_point else {"geometry": ""}
    properties = feature.get("properties")
    if isinstance(properties, dict):
        for name, value in properties.items():
            parts = value if isinstance(value, list) else [] if value is None else [value]
            found.setdefault(name, "/".join(map(str, parts)))
    if "id" in feature and not {"id", "name"} & {name.lower() for name in found}:
        found["id"] = str(feature["id"])
    return found


def _point(parts: list[str]) -> Feature:
    altitude = {"altitude": parts[2]} if parts[2:3] and parts[2].strip("0.") else {}
    return {"geometry": f"POINT ({' '.join(parts[:2])})", **altitude}


def read_kml(file: IO[bytes], stated: TableFormat) -> Table:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    try:
        # Entities can be declared only before the root, so past it the quicker parser is safe.
        _, root = next(iterparse(file, ("start",), forbid_dtd=True))
        if _tag(root) not in ("kml", "Document", "Folder"):
            raise TableFault(f"is XML with the root <{_tag(root):.40}>, not KML; save it as CSV")
        file.seek(0)
        return _table(_placemarks(file), stated, "placemark")
    except DefusedXmlException:
        raise TableFault("has a DOCTYPE, which KML does not use; remove it") from None
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise TableFault(f"is not valid XML: {error}") from None


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _placemarks(file: IO[bytes]) -> Iterator[Feature]:
    found: Feature = {}
    inside, depth = False, 0
    for count, (event, element) in enumerate(ElementTree.iterparse(file, ("start", "end"))):
        tag = _tag(element)
        if event == "start":
            inside, depth = inside or tag == "Placemark", depth + 1
            if count > 2 * limits.MAP_VALUES or depth > 100:
                raise _too_many_values()
            continue
        depth -= 1
        if inside and tag in ("value", "coordinates"):
            continue  # its parent reads it
        if tag == "Placemark":
            yield {"geometry": "", **found}
            found, inside = {}, False
        elif inside and tag in ("SimpleData", "Data"):
            text = element.text if tag == "SimpleData" else element.findtext("{*}value")
            found[element.get("name", "")] = text or ""
        elif inside and tag == "name":
            found.setdefault("name", element.text or "")
        elif inside and tag == "description":
            found = _described(element.text or "") | found
        elif inside and tag == "Point":
            found |= _point("".join(element.findtext("{*}coordinates", "").split()).split(","))
        element.clear()


def _described(description: str) -> Feature:
    text = re.sub(r"(?i)</?(b|i|em|strong|span|font)\b[^<>]*>", "", description)
    pairs = _CELLS.findall(text) or _LINE.findall(re.sub(r"<[^<>]*>", "\n", text))
    found = {html.unescape(name).strip(" :\n"): html.unescape(value) for name, value in pairs}
    return found or {"description": text}


def _table(features: Iterator[Feature], stated: TableFormat, noun: str) -> Table:
    """Where some features are points, the others are drawings, such as the wedges of sectors."""
    places: dict[str, int] = {"geometry": 0}
    records, values = [], 0
    for number, feature in enumerate(features, start=1):
        for name in feature:
            places.setdefault(name, len(places))
        if (values := values + len(places)) > limits.MAP_VALUES or len(places) > limits.COLUMNS:
            raise _too_many_values()
        is_drawing = feature.get("geometry") == ""
        records.append((number, [feature.get(name, "") for name in places], is_drawing))
    has_points = any(row[0] for _, row, _ in records)
    kept = [(number, row) for number, row, is_drawing in records if not (is_drawing and has_points)]
    if not has_points and len(places) == 1:
        raise TableFault(f"has no {noun} that is a point")
    table = Table([("geometry" if has_points else ""), *list(places)[1:]], kept, stated, noun)
    table.is_map = has_points
    if len(kept) < len(records):
        table.notes.append(
            f"{noun}s that are not points are left out: {len(records) - len(kept):,}"
        )
    return table


def _too_many_values() -> TableFault:
    return TableFault(
        f"has more than {limits.MAP_VALUES:,} values, or nests them too deeply; export a part of "
        "it, or save it as CSV"
    )
