"""Coding many nodes' messages as one array changes nothing that a node can see."""

import numpy as np
import pytest

from intercell import RunError
from intercell.schemes import Decision, Round, Scheme
from intercell.schemes.fields import CAP, CROSS_GAIN, POWER, Field
from tests.protocol.test_codec import codec, encoded
from tests.reference import run

FIELDS = {
    "cap": CAP,
    "power": POWER,
    "above the budget": Field(unit="power", range_db=(30, 60), follows="least"),
    "linear": Field(scale="linear"),
    "signed": Field(signed=True),
}


def assert_coded_as_if_alone(coder, rows):
    payloads, clipped = encoded(coder, [{"x": row} for row in rows])
    for at, decoded in enumerate(coder.decode_together(payloads)["x"]):
        assert ([payloads[at]], [clipped[at]]) == encoded(coder, [{"x": rows[at]}])
        assert np.array_equal(decoded, coder.decode([payloads[at]])[0]["x"])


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


class Telling(Scheme):
    """Station 2 sends NaN in its second slot. Before that, each checks what it holds."""

    rounds = (Round("told", {"x": Field(axes=(2,))}),)

    def send(self, view, inbox):
        value = np.nan if (view.cell, view.slot) == (2, 1) else 1.0 + view.cell
        return {cell: {"x": np.full(2, value)} for cell in view.neighbors}

    def decide(self, view, inbox):
        for cell in view.neighbors:
            for values, sender in ((inbox[cell]["x"], cell), (inbox.sent(cell)["x"], view.cell)):
                assert np.allclose(values, 1.0 + sender)
                assert values.base is None
                assert not values.flags.writeable
        return Decision(np.full(50, -1), np.zeros(50))


def test_each_end_has_values_of_its_own_and_an_unfit_message_is_traced_to_its_sender():
    with pytest.raises(RunError, match=r"failed at station 2 in slot 1 of drop 0: .*holds NaN"):
        run({"schemes": [Telling], "network.layout": "hex", "network.sites": 1})
