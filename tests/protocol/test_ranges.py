"""Values far from a field's declared range: followed and paid for, or clipped and counted."""

import numpy as np
import pytest

from intercell.schemes import CAP, CROSS_GAIN, OWN_GAIN, POWER, WEIGHT, Field
from tests.protocol.test_codec import ALL_BITS, codec, encoded, through
from tests.reference import run

DENSE = {"network.site_distance_m": 200, "channel.indoor_share": 0}
SETTINGS = {
    "dense cells": DENSE,
    "street canyons": DENSE | {"channel.model": "umi", "network.layout": "hex", "network.sites": 1},
    "faint signals": {"network.site_distance_m": 8000},
    "many subcarriers at low power": {"radio.subcarriers": 600, "radio.power_dbm": 0, "drops": 1},
    "a unit-mean trace": {},
}
LOUD = """
import numpy as np
from intercell.schemes import Field, Round
from intercell.schemes.reuse_1 import Reuse1

class Loud(Reuse1):
    rounds = [Round("news", {{"x": Field(axes=(10,))}}, bits=8)]
    def send(self, view, inbox):
        return {{n: {{"x": {values}}} for n in view.neighbors}}
"""


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_papers_schemes_lose_under_5_percent_at_8_bits(tmp_path, setting):
    keys = {"drops": 3, "slots": 1, **SETTINGS[setting]}
    if "trace" in setting:
        gain = np.random.default_rng(0).exponential(size=(3, 6, 2, 12))
        np.savez(tmp_path / "unit.npz", gain=gain, serving=[0, 0, 0, 1, 1, 1])
        keys["channel.trace"] = tmp_path / "unit.npz"
    for name in ("distributed", "centralized"):
        fine, coarse = run(keys | {"schemes": [name, f"{name}@bits=8"]}).schemes.values()
        assert coarse.sum_rate_bps >= 0.95 * fine.sum_rate_bps
        assert coarse.guaranteed_rate_bps >= 0.95 * fine.guaranteed_rate_bps
        assert coarse.limit_violation_rate == 0
        assert not any("clipped" in warning for warning in coarse.warnings)


@pytest.mark.parametrize("field", [CAP, POWER, OWN_GAIN, CROSS_GAIN, WEIGHT])
@pytest.mark.parametrize("width", [6, 8, 12])
def test_a_range_that_moves_keeps_its_steps_and_costs_one_byte(field, width):
    coder = codec({"x": field}, 4, bits=width)
    unit = {"one": 1.0, "power": 10.0, "gain": 1e-15}[field.unit]
    shape = {0: (5,), 1: (4,), 2: (5, 4), 3: (5, 1, 4)}[len(field.axes) * (field is not WEIGHT)]
    inside = unit * 10 ** np.random.default_rng(0).uniform(-0.5, 0.5, shape)
    sent = [{"x": inside}, {"x": inside * 1e-20}]
    payloads, clipped = encoded(coder, sent)
    assert ([len(payload) - coder.payload_bytes for payload in payloads], clipped) == (
        [0, 1],
        [0, 0],
    )
    step_db = (np.ptp(field.range_db) + 20 * max(width - 8, 0)) / (2**width - 2)
    for ours, theirs in zip(sent, coder.decode(payloads), strict=True):
        assert np.abs(10 * np.log10(theirs["x"] / ours["x"])).max() <= 1.01 * step_db


def test_values_that_span_more_than_the_range_keep_the_end_that_matters():
    wide = np.array([1e-12, 1e-11, 1.0, 2.0])
    assert through(CAP, wide, bits=8)[:2] == pytest.approx(wide[:2], rel=0.06, abs=0)
    assert through(POWER, wide, bits=8)[2:] == pytest.approx(wide[2:], rel=0.06)
    assert encoded(codec({"x": CAP}, 4, bits=8), [{"x": wide}])[1] == [2]


def test_the_byte_of_a_moved_range_is_counted():
    counts = run(DENSE | {"schemes": ["distributed@bits=8"], "network.site_distance_m": 100})
    (scheme,) = counts.schemes.values()
    assert (scheme.wire_bytes_per_slot, scheme.signaling.payload_bits) == (2 * 58, 20 * 408)


@pytest.mark.parametrize(
    ("values", "clipped"), [("[1e6] * 3 + [1e-6] + [0] + [1] * 5", 4), ("[999] * 10", 0)]
)
def test_a_users_own_scheme_has_its_clipped_values_counted_and_noted(tmp_path, values, clipped):
    (tmp_path / "loud.py").write_text(LOUD.format(values=values))
    scheme = run({"schemes": [tmp_path / "loud.py"]}).schemes["loud"]
    assert scheme.signaling.clipped_values == clipped * scheme.signaling.messages
    assert any("clipped" in warning for warning in scheme.warnings) == bool(clipped)


def test_a_linear_scale_counts_what_it_cannot_reach():
    sent = [{"x": x} for x in ([1, 2, 1e6], [0, 1e-9, 1e-8], [0, 1e-9, 5])]
    assert encoded(codec({"x": Field("linear")}, 3, bits=8), sent)[1] == [1, 2, 0]


@pytest.mark.parametrize("scale", ["log", "linear"])
@pytest.mark.parametrize("width", ALL_BITS[1:])
def test_a_signed_field_rounds_to_its_side_and_is_near(scale, width):
    values = np.random.default_rng(width).choice([-1, 1], 200) * np.geomspace(0.5, 1.5, 200)
    down, near, up = (
        through(Field(scale, rounding=rounding, signed=True, range_db=(-6, 12)), values, bits=width)
        for rounding in ("down", "nearest", "up")
    )
    assert (down <= values).all()
    assert (up >= values).all()
    if width >= 8:
        assert near == pytest.approx(values, abs=0.04)


def test_only_a_signed_field_takes_negative_values():
    with pytest.raises(ValueError, match="negative"):
        through(Field(), [1.0, -1.0])
    with pytest.raises(ValueError, match="cannot be signed"):
        Field("flag", signed=True)


def test_a_message_of_changes_counts_its_bitmap():
    keys = {"schemes": ["distributed"], "channel.fading": "none", "drops": 1, "slots": 5}
    full, changes = (
        run(keys | {"signaling.bits": 16, "signaling.full_every": n}).schemes["distributed"]
        for n in (1, 5)
    )
    assert full.signaling.payload_bits == 2 * 5 * 800
    assert (changes.signaling.payload_bits, changes.signaling.values) == (2 * (800 + 4 * 50), 100)


def test_packets_add_a_header_to_each_message():
    plain, own = run({"schemes": ["rntp", "rntp@header_bytes=99"]}).schemes.values()
    assert (plain.signaling.packet_bytes, own.signaling.packet_bytes) == (20 * 62, 20 * 113)
