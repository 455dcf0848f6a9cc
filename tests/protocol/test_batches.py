"""Coding many nodes' messages as one array changes nothing that a node can see."""

import itertools

import numpy as np
import pytest

from channel_server.resolved import ResolvedScenario
from channel_server.slot_loop import SlotLoop
from intercell import load_scenario
from intercell.schemes.fields import CAP, CROSS_GAIN, POWER, Field
from intercell.signaling.batches import Batch, code_together
from testbed.engines import InlineEngine
from tests.protocol.test_codec import codec, encoded

FIELDS = {
    "cap": CAP,
    "power": POWER,
    "above the budget": Field(unit="power", range_db=(30, 60), follows="least"),
    "linear": Field(scale="linear"),
    "signed": Field(signed=True),
}


def batches_of(coder, rows):
    return [Batch(coder, {peer: {"x": row}}, None) for peer, row in enumerate(rows)]


def assert_coded_as_if_alone(coder, rows):
    batches = batches_of(coder, rows)
    decoded = code_together(batches)
    for peer, (batch, row) in enumerate(zip(batches, rows, strict=True)):
        assert (batch.payloads, batch.clipped) == encoded(coder, [{"x": row}])
        assert np.array_equal(decoded[batch][peer]["x"], coder.decode(batch.payloads)[0]["x"])


@pytest.mark.parametrize("bits", [3, 8, 32, 64])
@pytest.mark.parametrize("field", FIELDS)
def test_a_message_is_coded_alike_beside_any_others(field, bits):
    rows = np.random.default_rng(0).uniform(1, 2, (6, 50)) * [[1], [0], [1e-9], [1e4], [1e9], [1]]
    rows[-1, 3] = np.inf
    assert_coded_as_if_alone(codec({"x": FIELDS[field]}, bits=bits), rows)


def test_an_unusual_message_does_not_move_the_last_bit_of_the_others():
    # Two ways to round would differ in about one 32-bit code of a million.
    coder = codec({"x": CROSS_GAIN}, 1000)
    for rows in 10 ** np.random.default_rng(0).uniform(-14, -8, (400, 2, 5, 1, 1000)):
        rows[1] = np.inf
        assert_coded_as_if_alone(coder, rows)


def test_an_unfit_message_is_left_to_its_sender():
    batches = batches_of(codec({"x": CAP}), [np.ones(50), np.full(50, np.nan)])
    assert batches[1] not in code_together(batches)
    assert not batches[1].payloads


def test_inline_each_end_of_a_link_has_values_of_its_own():
    keys = {"schemes": ["benefit"], "network.layout": "hex", "network.sites": 1}
    resolved = ResolvedScenario(load_scenario(None, keys))
    loop = SlotLoop(resolved.drop_run("benefit", 0, resolved.channel.drop(0), 10.0))
    engine = InlineEngine()
    engine.begin(loop.run)
    engine.start(loop.slot, loop.observe())
    engine.exchange()
    inboxes = [station.inbox(1) for station in engine.stations]
    for one, other in itertools.permutations(range(3), 2):
        heard, sent = inboxes[one][other]["rates"], inboxes[other].sent(one)["rates"]
        assert np.array_equal(heard, sent)
        assert heard is not sent
        assert heard.base is sent.base is None
        assert not heard.flags.writeable
        assert not sent.flags.writeable
