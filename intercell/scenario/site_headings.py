"""What the columns of a list of cells or users are called, in several tools and languages."""

_OF = "(site|cell|ue|user|tx|ant(enna)?|station|tower|sector|bs|[eg] (nb|nodeb)|gps|geo|wgs84)?"
_DEGREES = "(wgs(19)?84|dd|dms|dec(imal)?|d|dg|(deg)?([nsew]|north|south|east|west))*"
_NODE = "([eg] (nb|nodeb)|node b?|bts|bs|(base )?station|tower|mast)"
# Each key's headings, as words without their unit. A later pattern counts if no earlier one does.
PLACE = {
    "x_m": ["x|easting|east|utm x|pos x|x pos|x coord|x coordinate"],
    "y_m": ["y|northing|north|utm y|pos y|y pos|y coord|y coordinate"],
    "latitude": ["(site|cell|ue)?(latitude|lat)(wgs84)?"],
    "longitude": ["(site|cell|ue)?(longitude|lon|long|lng)(wgs84)?"],
}
OTHER_PLACE = {
    "x_m": [f"{_OF}(x|coord x|position x|(utm)?easting|rechtswert|ostwert)"],
    "y_m": [f"{_OF}(y|coord y|position y|(utm)?northing|hochwert|nordwert)"],
    "latitude": [
        f"{_OF}(lat(itud(e|ine)?)?|breite(ngrad)?|szer(okosc)?(geo.*)?|широта|纬度){_DEGREES}",
        "(cor nb)?(dg|deg) lat",
    ],
    "longitude": [
        f"{_OF}(lon(g|gitud(e|ine)?)?|lng|lange(ngrad)?|dł(ugosc)?(geo.*)?|долгота|经度){_DEGREES}",
        "(cor nb)?(dg|deg) lon",
    ],
}
PAIRS = {
    "longitude_latitude": ["(lon(g|gitude)?|lng) lat(itude)?"],
    "latitude_longitude": [
        "lat(itude)? (lon(g|gitude)?|lng)|geom(etry)?|the geom|wkt",
        "(gps|geo)? (coord(inate|onnee|enada)?s?|koordinaten|position|location|point( 2d)?)|gps",
    ],
}
HEADINGS = {
    "cells": {
        "azimuth_deg": [
            "(antenna|ant|sector|cell)?(azimuth|azi|az|bearing)",
            "(tx|aer nb)?(antenna|ant|sector|cell)?(a[zc][iy]m(ut[he]?)?|hauptstrahlrichtung|"
            "азимут|方[位向]角)(angle|true|tn)?|azimuth (from)? (true)? north",
        ],
        "boresight_deg": ["boresight"],
        "height_m": [
            "(antenna|ant|mast|tower)?height(agl)?|agl",
            "(tx|cell|sector|bs)?(antenna|ant)?(height|ht|hgt)(agl|above ground( level)?)?|"
            "hauteur(antenne)?|antennenhohe|montagehohe|altura(antena)?|altezza|высота подвеса|"
            "(天线)?挂高|站高",
        ],
        "tilt_deg": [".*(?<!up)tilt", "inclinaison|neigung|inclinacion|наклон|总?下倾角"],
        "added_tilt_deg": [],
        "power_dbm": [
            "(cell)?(max|total)?(tx|transmit)?(power|pwr)",
            "(tx|transmitter|transmission|output)(power|pwr|pow)|p tx|puissance|(sende)?leistung|"
            "pot[ea]n[cz]i?a|мощность",
        ],
        "kind": ["kind|(cell|site)?(type|class)"],
        "bias_db": ["bias|cre|cio|range expansion"],
        "carrier": [
            "(dl)?((e|nr)?arfcn|freq(uency)?|carrier)",
            "(?!ul|up|rx).*arfcn(?!ul|up).*|(下行)?频点",
            "(dl|downlink|tx|transmit|carrier)?(cent(er|re))?(freq(uen(cy|ce|cia|za?))?|frecuencia)"
            "(dl|band)?|carrier (id|no|number)|частота",
        ],
        "band": ["(reuse)?band"],
        "label": [
            "label|(cell|sector)(name|id)?|ci|cid|eci",
            "(site)?(name|id)|site",
            "e cell id|nom|nombre|nome|nazwa|小区名称?|"
            f"{_NODE}(name|id|n[or]|number)?|site (n[or]|number|code)",
        ],
        "site": ["site(name|id)?", f"{_NODE}(name|id|n[or]|number)?|site (n[or]|number|code)"],
    },
    "users": {
        "serving": ["serving(cell)?(id)?|cell(name|id)?"],
        "label": ["label|(user|ue)(name|id)?|imsi", "(site)?(name|id)|site"],
    },
}
# Headings that could mean the key or something else. They are refused unless it has a column.
DOUBTFUL = {
    "azimuth_deg": r"^(direction|dir|angle|orientation|heading|richtung)$|boresight|bearing|"
    r"a[zc][iy]m|\bazi?\d*\b|\bazm|азимут|方位",
    "power_dbm": r"power|pwr|eirp|^erp$|puissance|leistung|pot[ea]n[cz]i?a\b|мощност|功率",
    "height_m": r"^(z|h|h tx|h he)$|height|\b(ht|hgt)\b|hauteur|hohe\b|altura|wysokosc|высота|高度",
    "tilt_deg": r"tilt|^(cell )?el$|倾角",
}
# Those that more often mean something else get a note.
SIMILAR = {
    "azimuth_deg": r"direc|orient|richt|heading|\bdir\b|\bhdg\b",
    "power_dbm": r"\b(erp|pire|pow|moc|p ?max)\b",
    "height_m": r"\b(alt|agl|a?m?sl|haat)\b|altitud|elev(?!.*angle)|hoogte|rad(iation)? cent",
    "tilt_deg": r"elev.*angle|inclin|neigung",
    "carrier": r"arfcn|fre[qck]u|freq|carrier|\bband[ae]?\b|channel|kanal|\b(tech\w*|rat|radio)\b",
}
MEANINGS = {
    "azimuth_deg": "the bearing clockwise from north",
    "power_dbm": "a cell's whole power before its antenna",
    "height_m": "the antenna's height above the ground",
    "tilt_deg": "the angle below the horizon",
    "carrier": "what tells carriers apart",
}
MINUTES, SECONDS, HEMISPHERE = PARTS = (
    {"m", "mn", "min", "mins", "minute", "minutes"},
    {"s", "sc", "sec", "secs", "second", "seconds"},
    {"ns", "ew", "h", "hem", "hemi", "hemisphere", "dir", "direction", "ref"},
)
SIDES = {"latitude": "n|s|north|south", "longitude": "e|w|east|west"}
UNUSUAL_UNITS = ("mW", "kW", "dBW", "rad", "gon", "cm", "mi")
