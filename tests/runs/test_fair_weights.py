"""The weights that a scheme is given, slot by slot, in cases small enough to do by hand."""

import numpy as np
import pytest

from tests.reference import run

SCRIPTED = """
import numpy as np
from intercell.schemes import Decision, Field, Round, Scheme

class Scripted(Scheme):
    '''Cell 0 plays the same users and powers in every slot; cell 1 sends 1 W, if it has a user.'''
    keeps_limit = {promises}
    rounds = [Round("hello", {{"x": Field(axes=())}})]

    def send(self, view, inbox):
        if view.cell == {cell}:
            with open({log!r}, "a") as log:
                print(*view.weight, view.weight.flags.writeable + 0, file=log)
        return {{peer: {{"x": 1.0}} for peer in view.neighbors}}

    def decide(self, view, inbox):
        if view.cell:
            return Decision(np.zeros(2, int), np.ones(2))
        return Decision(np.array({user}), np.array({power}, float))
"""


@pytest.fixture
def weights(tmp_path):
    def measure(gains, user, power, slots=4, keys=None, promises=False, cell=0, serving=None):
        """Return the weights [slot, user] in a cell, for gains [user, cell].

        There are two subcarriers, 2 W and a noise of 1 W. Left to itself, cell 1 has no users.
        """
        log, code = tmp_path / "weights.txt", tmp_path / "scripted.py"
        script = {"user": user, "power": power, "promises": promises, "cell": cell}
        code.write_text(SCRIPTED.format(log=str(log), **script))
        gain = np.array(gains, float)[None, :, :, None] * np.ones((slots, 1, 1, 2))
        np.savez(tmp_path / "t.npz", gain=gain, serving=serving or [0] * len(gains))
        changes = {"channel.trace": tmp_path / "t.npz", "schemes": [code], "radio.noise_dbm": 30}
        changes |= {
            "radio.power_dbm": 10 * np.log10(2000),
            "scheduler.weights": "proportional-fair",
        }
        run(changes | (keys or {}))
        *seen, writable = np.loadtxt(log).T
        assert not writable.any()
        return np.transpose(seen)

    return measure


def test_a_waiting_user_starts_from_an_equal_turn_and_doubles_up_to_a_millionfold(weights):
    # At 2 W from both cells the SINRs are 7 and 315/5, so equal turns give 3/2 and 6/2 bit/s/Hz.
    keys = {"radio.power_dbm": 10 * np.log10(4000)}
    found = weights([[3.5, 0], [157.5, 2]], user=[0, 1], power=[2, 0], slots=24, keys=keys)
    assert found[:, 0] == pytest.approx(np.full(24, 2 / 3))
    assert found[:, 1] == pytest.approx(np.minimum(2.0 ** np.arange(24), 1e6) / 3)


def test_a_user_with_no_gain_is_guessed_at_one_bit(weights):
    assert weights([[7, 0], [0, 0]], user=[0, -1], power=[1, 0])[:, 1] == pytest.approx(
        [2, 4, 8, 16]
    )


@pytest.mark.parametrize(
    ("model", "lowest"), [("lte-cqi", 0.1523), ("attenuated-shannon", 0.6 * np.log2(1.1))]
)
def test_a_weight_stops_at_a_quarter_of_an_equal_turn_at_the_lowest_rate(weights, model, lowest):
    found = weights([[7, 0], [1e-3, 0]], [0, 0], [1, 1], keys={"radio.rate_model": model})
    assert found[:, 1] == pytest.approx(np.full(4, 4 * 2 / lowest))


def test_subcarriers_that_carry_nothing_lower_a_weight_by_their_share(weights):
    # One of the user's two subcarriers carries 2.7305 bit/s/Hz.
    found = weights([[7, 0], [7, 0]], [0, 0], [0.9, 1e-3], keys={"radio.rate_model": "lte-cqi"})
    assert found[1:, 0] == pytest.approx(np.full(3, 0.5 / (2.7305 / 2)), rel=1e-4)


def test_a_user_whose_subcarriers_all_fail_keeps_a_small_weight(weights):
    found = weights([[7, 0], [1e-3, 0]], [0, 1], [1, 1], keys={"radio.rate_model": "lte-cqi"})
    assert found[1:, 1] == pytest.approx(np.full(3, 1e-4 * 4 * 2 / 0.1523), rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "efficiency"),
    [
        ({}, np.log2(1 + 66 * 0.5 / 11)),
        ({"backhaul.loss": 1}, np.log2(1 + 66)),  # the fallback sends 1 W
        ({"radio.rate_model": "lte-cqi", "radio.interference_limit_db": 40}, 4.5234),
    ],
    ids=["guaranteed", "achieved in a fallback", "achieved if nothing is guaranteed"],
)
def test_a_scheme_that_keeps_the_limit_is_weighted_by_the_rate_it_promised(
    weights, keys, efficiency
):
    found = weights([[66, 0]], [0, 0], [0.5, 0.5], keys=keys, promises=True)
    assert found[-1] == pytest.approx([1 / efficiency])


def test_the_stand_in_of_an_empty_cell_has_a_weight_of_one(weights):
    assert weights([[7, 1]], [0, 0], [1, 1], cell=1).tolist() == [[1]] * 4


def test_a_promise_of_which_nothing_arrives_counts_as_nothing(weights):
    keys = {"radio.rate_model": "lte-cqi"}
    found = weights([[66, 1e4], [0, 1]], [0, 0], [1, 1], keys=keys, promises=True, serving=[0, 1])
    assert found[-1] == pytest.approx([1e-4 * 4 / 0.1523], rel=1e-3)
