"""A value is read whole, with its unit wherever that stands, or it is refused."""

import pytest

from tests.scenario.tables.lists import read, refusal, saved, told

FEET, W40 = 30.48, 46.0206


@pytest.mark.parametrize(
    ("heading", "field", "key", "value"),
    [
        ("Height (ft AGL)", "100", "height_m", FEET),
        ("Height AGL [feet]", "100", "height_m", FEET),
        ("antenna_height_in_feet", "100", "height_m", FEET),
        ("HEIGHTFT", "100", "height_m", FEET),
        ("Height", "100 ft", "height_m", FEET),
        ("Height", "100'", "height_m", FEET),
        ("Height (m)", "100ft", "height_m", FEET),
        ("Height", "18M", "height_m", 18),
        ("Height (0.1 m)", "185", "height_m", 18.5),
        ("Antenna ht", "18", "height_m", 18),
        ("Antennaht", "18", "height_m", 18),
        ("Hauteur", "18,5", "height_m", 18.5),
        ("Antennenhöhe", "18", "height_m", 18),
        ("Power (mW)", "40000", "power_dbm", W40),
        ("TxPower_mW", "40 000", "power_dbm", W40),
        ("Power (mW)", "40,000.0", "power_dbm", W40),
        ("Power (mW)", "40.000,0", "power_dbm", W40),
        ("Height", "１８．５", "height_m", 18.5),
        ("Power (kW)", "0.04", "power_dbm", W40),
        ("Power (dBW)", "16", "power_dbm", 46),
        ("Powerdbw", "16", "power_dbm", 46),
        ("Tx power (0.1dBm)", "460", "power_dbm", 46),
        ("Power", "40 W", "power_dbm", W40),
        ("Power (dBm)", "16 dBW", "power_dbm", 46),
        ("Puissance (W)", "40", "power_dbm", W40),
        ("Azimut", "120", "boresight_deg", 330),
        ("TX_ANT_AZIM", "120 deg", "boresight_deg", 330),
        ("方位角", "120°", "boresight_deg", 330),
        ("Azimuth (rad)", "3.14159265", "boresight_deg", 270),
        ("Antenna M tilt", "4", "tilt_deg", 4),
        ("Downtilt (0.1°)", "45", "tilt_deg", 4.5),
    ],
)
def test_a_unit_counts_in_the_heading_or_in_the_value(tmp_path, heading, field, key, value):
    path = saved(tmp_path, f"x;y;{heading}\n0;0;{field}\n")
    assert read(path, key) == [pytest.approx(value, abs=1e-4)]


def test_a_row_of_units_under_the_header_counts(tmp_path):
    path = saved(tmp_path, "Name,X,Y,Height,Power (W)\n,km,km,[ft],W\nA,1,2,100,40\n")
    assert read(path, "x_m", "height_m", "power_dbm") == [pytest.approx((1000, FEET, W40), 1e-5)]
    assert "as height_m (from ft)" in told(path)


@pytest.mark.parametrize(
    ("heading", "field"),
    [
        ("Height", "18-22"),
        ("Height", "18 m roof"),
        ("Height", "18 W"),
        ("Height", "5'6"),
        ("Height", "18 yd"),
        ("Height", "1_8"),
        ("Height", "inf"),
        ("Power (W)", "2x20"),
        ("Power (W)", "0"),
        ("Power (dB)", "3"),
        ("Azimuth", "120 (planned)"),
        ("Azimuth", "0 120 240"),
        ("Tilt", "2+4"),
    ],
)
def test_a_value_is_never_cut_at_its_first_digits(tmp_path, heading, field):
    message = refusal(saved(tmp_path, f"x;y;{heading}\n0;0;{field}\n"))
    assert f"line 2: {heading!r} must be" in message
    assert repr(field) in message


def test_milliwatts_with_a_comma_are_not_taken_for_decimals(tmp_path):
    assert "decimals or thousands" in refusal(saved(tmp_path, "x;y;Power (mW)\n0;0;40,000\n"))


@pytest.mark.parametrize(
    "text",
    [
        "Lat;Lon\n46°30'36\"S;7°15'00\"W",
        "Lat;Lon\n46° 30′ 36″ S;7° 15′ W",
        "Lat;Lon\nS 46 30 36;W 7 15 0",
        "Lat;Lon\n-46:30:36.0;-7:15:00",
        "Lat;Lon\n46-30-36 S;007-15-00 W",
        "Lat;Lon\n46d30m36sS;7d15m0sW",
        "Lat;Lon\n46S30'36'';07W15'00''",
        "Lat;Lon\n46°30,6'S;7°15,0'W",
        "Lat;Lon\n463036S;0071500W",
        "Lat;Lon\n4630.6S;00715.0W",
        "Lat;Lon\n46.51 S;7.25° West",
        "Latitude (°S);Longitude (W)\n46.51;7.25",
        "Latitude;N/S;Longitude;E/W\n46.51;S;7.25;W",
        "Lat;Min;Sec;Lon;Min;Sec\n-46;30;36;-7;15;0",
        "LatD;LatM;LatS;LonD;LonM;LonS\n-46;30;36;-7;15;0",
        "Latitude;;;Longitude;;\ndeg;min;sec;deg;min;sec\n-46;30;36;-7;15;0",
        "LAT_DEGREES;LAT_MINUTES;LAT_SECONDS;LAT_DIRECTION;LONG_DEGREES;LONG_MINUTES;LONG_SECONDS;"
        "LONG_DIRECTION\n46;30;36;S;7;15;0;W",
        "COR_NB_DG_LAT;COR_NB_MN_LAT;COR_NB_SC_LAT;COR_CD_NS_LAT;COR_NB_DG_LON;COR_NB_MN_LON;"
        "COR_NB_SC_LON;COR_CD_EW_LON\n46;30;36;S;7;15;0;W",
        "Lat;Lon;Min\n-46.51;-7.25;30",
        "site;coordinates\nA;-46.51,-7.25",
        "site;Lon/Lat\nA;-7.25 -46.51",
        "site;Position\nA;7°15'W 46°30'36\"S",
        "site;WKT\nA;POINT (-7.25 -46.51)",
    ],
)
def test_each_way_of_writing_degrees_gives_the_same_place(tmp_path, text):
    path = saved(tmp_path, text + "\n")
    assert read(path, "latitude", "longitude") == [pytest.approx((-46.51, -7.25), abs=1e-12)]


def test_minutes_west_of_greenwich_keep_their_sign(tmp_path):
    assert read(saved(tmp_path, "Lat,Lon deg,Lon min\n51,-0,30\n"), "longitude") == [-0.5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Lat;Lon\n46°75';7", "minutes and seconds of up to 60"),
        ("Lat;Lon\n7°15'E;46°30'N", "must lie to the N or S"),
        ("Lat;Lon\n-46.5 N;7", "contradicts"),
        ("Lat;Lon\n46;7°15' O", "must be degrees"),
        ("Lat;Lon\n46.5.1;7", "must be degrees"),
        ("Lat (DMS);Lon (DMS)\n46.3036;7.15", "set apart"),
        ("Lat deg;Lat min;Lat sec;Lon\n46;;36;7", "must be degrees"),
    ],
)
def test_degrees_that_are_unclear_are_refused(tmp_path, text, words):
    assert words in refusal(saved(tmp_path, text + "\n"))
