import os

import numpy as np
import pytest

from intercell.protocol import air
from intercell.scenario.backhaul import Signaling
from intercell.schemes.fields import CAP, CROSS_GAIN, FLAG, OWN_GAIN, POWER, USER, Field, Round
from intercell.schemes.interface import Setup
from intercell.signaling.codec import (
    Codec,
    Envelope,
    Malformed,
    decode_message,
    encode_message,
    pack,
    unpack,
)
from intercell.signaling.node import NodeConfig

ALL_BITS = [*range(1, 33), 64]
FUZZ_CASES = int(os.environ.get("INTERCELL_FUZZ_CASES", 3000))


def setup(subcarriers=50):
    radio = {"power_w": 40.0, "noise_w": 1e-14, "limit_w": 1e-13, "gap": 1.0}
    return Setup(
        subcarriers=subcarriers, users=(5, 3), neighbors=((1,), (0,)), bands=(0, 1), **radio
    )


def codec(fields, subcarriers=50, **signaling):
    return Codec(Round("test", fields), Signaling(**signaling), setup(subcarriers), 0)


def encoded(coder, messages):
    """Return each message's payload and clipped values."""
    payloads, clipped = coder.encode(coder.stack(messages), len(messages))
    return payloads, clipped.tolist()


def through(field, values, **signaling):
    coder = codec({"x": field}, np.shape(values)[-1], **signaling)
    return coder.decode(encoded(coder, [{"x": values}])[0])[0]["x"]


@pytest.mark.parametrize("width", range(1, 33))
def test_codes_are_packed_most_significant_bit_first(width):
    codes = np.random.default_rng(width).integers(0, 2**width, 11, dtype=np.uint32)
    digits = "".join(f"{code:0{width}b}" for code in codes)
    digits += "0" * (-len(digits) % 8)
    packed = pack(codes[None], width)
    assert packed.tobytes() == int(digits, 2).to_bytes(len(digits) // 8)
    assert unpack(packed, 11, width).tolist() == [codes.tolist()]


@pytest.mark.parametrize("width", ALL_BITS)
@pytest.mark.parametrize("group", [1, 7])
def test_every_field_rounds_to_its_safe_side(width, group):
    rng = np.random.default_rng(width)

    def spread(middle, shape):
        values = middle * 10 ** (rng.normal(size=shape) * rng.choice([1, 30], shape))
        return values * (rng.random(shape) > 0.05)

    def check(field, values, safe):
        decoded = through(field, values, bits=width, group=group)
        assert safe(decoded, values).all()
        # Values that lie exactly on a level are where a rounding error would tip over.
        for near in (np.nextafter(decoded, 0), decoded, np.nextafter(decoded, np.inf)):
            assert safe(through(field, near, bits=width, group=group), near).all()

    check(CAP, spread(0.1, 500), np.less_equal)
    check(POWER, spread(0.1, 500), np.less_equal)
    check(OWN_GAIN, spread(1e-12, (5, 100)), np.less_equal)
    check(CROSS_GAIN, spread(1e-12, (5, 1, 100)), np.greater_equal)
    check(Field("linear", rounding="down"), rng.uniform(1, 9, 500), np.less_equal)
    check(Field("linear", rounding="up"), rng.uniform(1, 9, 500), np.greater_equal)
    user = rng.integers(0, 5, 500)
    assert through(USER, user, bits=width, group=group).tolist() == user.tolist()


@pytest.mark.parametrize("width", ALL_BITS)
def test_zero_and_infinity_are_exact(width):
    assert through(CAP, [0, np.inf], bits=width).tolist() == [0, np.inf]


@pytest.mark.parametrize(
    ("width", "step_db"), [(4, 60 / 14), (8, 60 / 254), (32, 540 / (2**32 - 2))]
)
def test_a_cap_loses_up_to_one_documented_step(width, step_db):
    cap = 40 / 2000 * 10 ** np.random.default_rng(0).uniform(-4, 1, 2000)
    loss_db = 10 * np.log10(cap / through(CAP, cap, bits=width))
    assert loss_db.max() == pytest.approx(step_db, rel=0.01)


def test_64_bits_change_nothing():
    cap = np.random.default_rng(0).exponential(size=50)
    assert through(CAP, cap, bits=64).tolist() == cap.tolist()


def test_a_group_takes_its_least_greatest_or_mean_value_and_the_last_may_be_short():
    values = [1.0, 3.0, 8.0, 4.0, 5.0]
    for rounding, expected in [
        ("down", [1, 1, 4, 4, 5]),
        ("up", [3, 3, 8, 8, 5]),
        ("nearest", [2, 2, 6, 6, 5]),
    ]:
        assert through(Field(rounding=rounding), values, bits=64, group=2).tolist() == expected
    assert through(FLAG, [0, 1, 0, 0, 0], group=2).tolist() == [True, True, False, False, False]


def test_a_transposed_array_arrives_unscrambled():
    gain = 1e-12 * np.random.default_rng(0).exponential(size=(50, 5)).T
    assert through(OWN_GAIN, gain) == pytest.approx(gain, rel=1e-7, abs=0)


@pytest.mark.parametrize("subcarriers", [1, 2, 6, 14, 50, 253, 254, 8192])
def test_a_message_has_its_stated_size_in_every_slot(subcarriers):
    coder = codec(
        {"x": CAP, "y": Field(axes=(7 * (subcarriers > 300), "subcarrier"))}, subcarriers, bits=8
    )
    payload = bytes(coder.payload_bytes)
    assert {len(encode_message(Envelope(0, stamp, payload))) for stamp in (0, 200, 65535)} == {
        coder.message_bytes
    }
    assert coder.message_bytes - len(payload) <= 8


@pytest.mark.parametrize(
    ("field", "payload"),
    [
        (CAP, np.array([1.0, np.nan], ">f8").tobytes()),
        (CAP, np.array([1.0, -1.0], ">f8").tobytes()),
        (POWER, np.array([1.0, 41.0], ">f8").tobytes()),
        (Field(), np.array([1.0, np.inf], ">f8").tobytes()),
        (USER, bytes([0b000_101_00])),
        (CAP, bytes(15)),
        (CAP, bytes(17)),
    ],
)
def test_a_value_out_of_range_or_a_wrong_length_is_malformed(field, payload):
    coder = codec({"x": field}, 2, bits=64)
    with pytest.raises(Malformed):
        coder.check(payload)


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(0, min(len(data), rng.choice([8, 10_000])) + 1)
        data[at : at + rng.choice([0, 1, 1, 1, 30])] = rng.bytes(rng.choice([0, 1, 1, 1, 9]))
    return bytes(data)


@pytest.mark.parametrize("width", [3, 32, 64])
def test_fuzzed_signaling_is_refused_or_within_its_ranges(width):
    rng = np.random.default_rng(width)
    coder = codec(
        {"cap": CAP, "power": POWER, "user": USER, "rate": Field("linear")}, 6, bits=width
    )
    (base, full), _ = encoded(
        coder,
        [
            {"cap": x / 1e9, "power": x, "user": [0, 1, 2, 3, 4, 0], "rate": x}
            for x in rng.random((2, 6))
        ],
    )
    changes = Envelope(0, 1, coder.changes(full, base)[0], True)
    assert coder.apply(changes.payload, base) == full
    samples, refused = [encode_message(Envelope(0, 1, full)), encode_message(changes)], 0
    for case in range(FUZZ_CASES):
        try:
            payload, partial = decode_message(mutated(rng, samples[case % 2]))[2:4]
            payload = coder.apply(payload, base) if partial else payload
            coder.check(payload)
        except Malformed:
            refused += 1
            continue
        (values,) = coder.decode([payload])
        assert all(array.shape == (6,) and (array >= 0).all() for array in values.values())
        assert values["power"].max() <= 40
        assert values["user"].max() < 5
        assert np.isfinite(values["rate"]).all()
    assert 0 < refused < FUZZ_CASES


def test_fuzzed_air_messages_are_refused_or_valid():
    rng, refused = np.random.default_rng(0), 0
    messages = [
        air.Hello(protocol=1, backhaul="tcp://127.0.0.1:1"),
        air.Begin(configs=[NodeConfig(scheme="distributed", setup=setup())]),
        air.Tick(step=1, slot=-2, parts=1, arrays=bytes(16)),
        air.Tock(1, True, 3, bytes(16)),
        air.Notice(
            step=1, round=0, sender=0, sent_ns=[5], affected=False, sent_to=[[1]], silent=[[]]
        ),
        air.Roster(
            peers=[air.Peer(node=0, identity=b"x", address="a")], timeout_s=1, tolerant=True
        ),
    ]
    assert [air.decode(air.encode(message)) for message in messages] == messages
    for case in range(FUZZ_CASES):
        try:
            message = air.decode(mutated(rng, air.encode(messages[case % len(messages)])))
        except Malformed:
            refused += 1
        else:
            assert air.decode(air.encode(message)) == message
    assert 0 < refused < FUZZ_CASES
