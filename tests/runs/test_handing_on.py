"""What one queue does not need goes to another user, at the scheme's powers and under its limit."""

import numpy as np
import pytest

from intercell.schemes import FLAG, Decision, Round, Scheme
from intercell.schemes.distributed_aware import DistributedAware
from intercell.schemes.registry import BUILT_IN
from tests.reference import run

# 20 equal users at 20 dB in one busy cell. A file fits in one subcarrier of one slot.
SMALL_FILES = {
    "network": {"layout": "symmetric", "users_per_cell": [20, 0], "snr_db": 20, "sir_db": 100},
    "channel.fading": "none",
    "radio.subcarriers": 12,
    "traffic": {"model": "ftp", "file_bytes": 100, "offered_mbps": 0.8, "tail_s": 0.1},
    "drops": 1,
    "slots": 120,
    "warm_up_slots": 0,
}
FAIR = {"scheduler.weights": "proportional-fair"}
BUSY = {"traffic": {"model": "ftp", "file_bytes": 300, "offered_mbps": 3}, "warm_up_slots": 5}
BUSY |= {"radio.subcarriers": 12, "network.users_per_cell": 8, "drops": 1, "slots": 80}
SECTORS = {"network.layout": "hex", "network.sites": 1, "radio.interference_limit_db": 20}


class FirstUser(Scheme):
    """Names user 0 whether or not it has a queue, with powers that rise over the band."""

    def decide(self, view, inbox):
        rising = np.linspace(0.9, 1.1, self.setup.subcarriers)
        return Decision(np.zeros(len(rising), int), rising * self.setup.equal_power_w)


class Timid(Scheme):
    """Keeps the limit for its chosen user with no message, and says nothing of caps."""

    keeps_limit = True

    def decide(self, view, inbox):
        equal_w = self.setup.equal_power_w
        safe = view.interference() <= self.setup.limit_w
        sinr = view.gamma(self.setup.limit_w) * equal_w * safe
        return Decision(view.best_user(sinr), equal_w * sinr.any(0))


class TimidLate(Timid):
    """The same, but it hears late which neighbors are idle."""

    rounds = (Round("nothing", {"on": FLAG}),)

    def send(self, view, inbox):
        return {cell: {"on": np.ones(self.setup.subcarriers)} for cell in view.neighbors}

    decide_in_outage = Timid.decide


@pytest.mark.parametrize("name", sorted({*BUILT_IN} - {"exhaustive", "centralized-literal"}))
def test_no_small_file_waits_for_another_users_turn(name):
    files = run(SMALL_FILES | {"schemes": [name]}).table("files")
    waits_ms = np.ceil(1000 * files["arrival_s"]) - 1000 * files["arrival_s"]
    assert len(waits_ms) > 200
    assert np.mean(1000 * files["time_s"] - waits_ms) < 1.05


@pytest.mark.parametrize(
    "keys",
    [
        FAIR,
        {"network.sir_db": -10},
        {"network.sir_db": -10, "radio.rate_model": "lte-cqi"},
        {"scheduler.weights": list(range(1, 21))},
        {"radio.rate_model": "lte-cqi", "csi.delay_slots": 2, "network.snr_db": 30},
        {"radio.rate_model": "lte-cqi", "link.adaptation": "olla", "network.snr_db": 30},
    ],
    ids=str,
)
def test_a_small_file_takes_half_a_slot_of_waiting_and_one_of_sending(keys):
    scheme = run(SMALL_FILES | {"schemes": ["reuse-1"]} | keys).schemes["reuse-1"]
    assert scheme.files.mean_time_s == pytest.approx(0.0015, rel=0.04)
    assert not [note for note in scheme.warnings if "overloaded" in note]


def test_a_subcarrier_keeps_the_schemes_power_or_is_muted():
    results = run(SMALL_FILES | {"schemes": [FirstUser]}, save_allocations=True)
    sent = results.allocations(FirstUser)
    user, power_w = sent["user"][:, 0], sent["power_w"][:, 0]
    planned_w = np.linspace(0.9, 1.1, 12) * results.scenario.radio.power_w / 12
    assert np.all((power_w == 0) | np.isclose(power_w, planned_w, rtol=1e-12))
    assert len(np.unique(user[power_w > 0])) == 20
    assert (power_w > 0).sum() == results.schemes["FirstUser"].files.count


@pytest.mark.parametrize("network", [{}, SECTORS], ids=["two cells", "three sectors"])
@pytest.mark.parametrize(
    "scheme",
    [
        "distributed",
        "distributed-aware",
        "centralized",
        "distributed-safe",
        "distributed-safe@delay_ms=3@loss=0.2",
        Timid,
    ],
)
def test_handing_on_never_breaks_the_limit(scheme, network):
    keys = BUSY | FAIR | network | {"schemes": [scheme], "radio.interference_limit_db": 20}
    (figures,) = run(keys).schemes.values()
    assert figures.utilization > 0.05
    assert figures.limit_violation_rate == 0


def test_a_neighbor_that_said_long_ago_that_it_was_idle_may_have_woken():
    keys = BUSY | FAIR | {"schemes": [TimidLate], "radio.interference_limit_db": 25, "slots": 300}
    keys |= {"traffic.offered_mbps": 1.5, "traffic.drop_after_s": 0.002, "backhaul.delay_ms": 3}
    (figures,) = run(keys).schemes.values()
    assert figures.utilization > 0.01
    assert figures.limit_violation_rate == 0


def test_the_caps_that_a_scheme_has_given_let_more_users_take_over():
    class Reticent(DistributedAware):
        def decide(self, view, inbox):
            decision = super().decide(view, inbox)
            return Decision(decision.user, decision.power_w)

    keys = BUSY | FAIR | SECTORS | {"schemes": ["distributed-aware", Reticent]}
    telling, reticent = run(keys).schemes.values()
    assert telling.files.mean_time_s < reticent.files.mean_time_s
