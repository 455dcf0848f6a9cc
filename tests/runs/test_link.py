"""Link adaptation: rates chosen beforehand, block errors, and the outer loop."""

import math
from pathlib import Path

import numpy as np
import pytest

import intercell
import testbed
from bs_agent.link_adaptation import OuterLoop
from channel_server.blocks import Decoder
from intercell.protocol.slot import Acks
from intercell.scenario.link import LinkAdaptation
from intercell.solvers.rate_models import LTE_CQI, RATE_MODELS
from tests.reference import SEEDED, plain_batch, run

EXAMPLES = Path(__file__).parents[2] / "examples"
OLLA = {"link.adaptation": "olla", "drops": 1, "radio.subcarriers": 12, "schemes": ["reuse-1"]}
OLLA |= {"network.users_per_cell": 3, "scheduler.weights": "proportional-fair"}
# The SNR in dB at 10 % errors for CQI 1 to 14, read off IMTAphy's curves for 6,144-bit blocks.
THRESHOLDS_DB = [-7.4, -5.5, -3.5, -1.4, 0.7, 2.6, 4.6, 6.5, 8.5, 10.5, 12.4, 14.3, 16.1, 17.9]


def lost_share(snr, efficiency, symbols, users=20_000):
    decoder = Decoder(
        RATE_MODELS["lte-cqi"], plain_batch(1, users), symbols, LinkAdaptation(), SEEDED
    )
    everyone, sinr = np.arange(users), np.full(users, snr)
    return decoder.decode(0, everyone, everyone, sinr, np.full(users, efficiency), 1.0).lost.mean()


@pytest.mark.parametrize(("efficiency", "snr_db"), list(zip(LTE_CQI, THRESHOLDS_DB, strict=False)))
def test_a_tenth_of_the_blocks_fail_within_1_db_of_the_published_threshold(efficiency, snr_db):
    below, above = (
        lost_share(10 ** ((snr_db + off - 2) / 10), efficiency, 6144 / efficiency, 2000)
        for off in (-1, 1)
    )
    assert below > 0.1 > above


@pytest.mark.parametrize("efficiency", [1.85, 2.0, 2.1])
def test_the_error_rate_is_that_of_the_normal_approximation(efficiency):
    deviation = math.log2(math.e) * math.sqrt((1 - 4**-2) / 180)
    expected = math.erfc((2 - efficiency) / deviation / math.sqrt(2)) / 2
    assert lost_share(3.0, efficiency, 180) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"link.target_bler": 0.3, "channel.fading": "none"},
        {"csi": {"delay_slots": 6, "period_slots": 5}, "channel.speed_kmh": 30},
        {"radio.rate_model": "nr-cqi", "schemes": ["distributed"], "link.ack_delay_slots": 8},
        {"schemes": ["benefit"], "backhaul.delay_ms": 2},
        pytest.param(
            {"link.target_bler": 0.01, "slots": 10_000, "csi.delay_slots": 4},
            marks=pytest.mark.slow,
        ),
    ],
    ids=str,
)
def test_the_error_rate_is_within_a_fifth_of_its_target(keys):
    (scheme,) = run(OLLA | {"slots": 700} | keys).schemes.values()
    assert scheme.block_error_rate == pytest.approx(keys.get("link.target_bler", 0.1), rel=0.2)
    assert not scheme.warnings


def one_link(tmp_path, snr_db, **keys):
    np.savez(tmp_path / "link.npz", gain=np.full((200, 1, 1, 1), 10 ** (snr_db / 10)), serving=[0])
    radio = {"power_dbm": 30, "noise_dbm": 30, "rate_model": "lte-cqi"}
    trace = {"channel.trace": tmp_path / "link.npz", "drops": 1, "slots": 200, "radio": radio}
    return run(trace | {"schemes": ["reuse-1"], **keys}).schemes["reuse-1"]


def test_a_user_at_the_highest_rate_loses_nothing_and_a_note_says_so(tmp_path):
    scheme = one_link(tmp_path, 40, link={"adaptation": "olla", "overhead": 0.25})
    assert scheme.sum_rate_bps == pytest.approx(0.75 * 5.5547 * 180e3)
    assert scheme.block_error_rate == 0
    assert "under the target" in scheme.warnings[0]


def test_a_user_below_the_lowest_rate_is_sent_nothing(tmp_path):
    scheme = one_link(tmp_path, -20, link={"adaptation": "olla"})
    assert (scheme.sum_rate_bps, scheme.block_error_rate, scheme.utilization) == (0, None, 0)


def test_overhead_scales_achieved_and_guaranteed_rates_and_the_bound():
    plain, less = (
        run({"schemes": ["distributed"], "bound": True, "slots": 1, "link.overhead": share})
        for share in (0, 0.25)
    )
    ours, theirs = less.schemes["distributed"], plain.schemes["distributed"]
    assert ours.sum_rate_bps == pytest.approx(0.75 * theirs.sum_rate_bps)
    assert ours.guaranteed_rate_bps == pytest.approx(0.75 * theirs.guaranteed_rate_bps)
    assert ours.bound_share == pytest.approx(theirs.bound_share)


def test_an_acknowledgement_takes_the_set_delay():
    decoder = Decoder(
        RATE_MODELS["shannon"],
        plain_batch(1),
        180,
        LinkAdaptation(adaptation="olla", ack_delay_slots=3),
        SEEDED,
    )
    heard = []
    for slot, efficiency in enumerate([9.0, 0.1, 0.0, 0.0, 0.0, 0.0]):
        heard.append(decoder.acks and decoder.acks.lost.tolist())
        decoder.decode(
            slot, np.array([0]), np.array([0]), np.array([3.0]), np.array([efficiency]), 1.0
        )
    assert heard == [None, None, None, [True], [False], None]


BLINKING = """
import numpy as np
from intercell.schemes import Decision, Scheme, of_user

class Blinking(Scheme):
    def decide(self, view, inbox):
        on = np.full(self.setup.subcarriers, view.cell == 0 or view.slot % 2)
        return Decision(0 * on, on * self.setup.equal_power_w, {expected})
"""


def test_a_scheme_that_says_what_interference_to_expect_gets_more_through(tmp_path):
    known = "view.interference() * (view.cell == 1 or view.slot % 2)"
    for name, expected in (("blind", None), ("knowing", known)):
        (tmp_path / f"{name}.py").write_text(BLINKING.format(expected=expected))
    keys = {"schemes": [tmp_path / "blind.py", tmp_path / "knowing.py"], "slots": 100}
    blind, knowing = run(OLLA | keys | {"network.users_per_cell": 1}).schemes.values()
    assert knowing.sum_rate_bps > 1.3 * blind.sum_rate_bps


def test_a_scheme_that_keeps_the_limit_chooses_its_rates_by_it(tmp_path):
    (tmp_path / "forgetful.py").write_text(
        "from intercell.schemes.distributed import Distributed\n"
        "class Forgetful(Distributed):\n    keeps_limit = False\n"
    )
    keys = {"schemes": ["distributed", tmp_path / "forgetful.py"], "slots": 100, "drops": 2}
    keeping, forgetful = run(OLLA | keys | {"channel.speed_kmh": 60}).schemes.values()
    assert keeping.sum_rate_bps > 1.2 * forgetful.sum_rate_bps


def test_reuse_1_matches_the_lte_module_of_ns3():
    scenario = intercell.load_scenario(EXAMPLES / "ns3-lte.toml", {"slots": 600})
    ours = testbed.run(scenario, engine="inline").table("users")["rate_bps"]
    theirs = np.loadtxt(EXAMPLES / "ns3-seven-cells.csv", delimiter=",", skiprows=1)[:, 1]
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.1)
    assert np.mean(abs(ours / theirs - 1) < 0.25) >= 0.9


def test_the_offset_does_not_climb_while_a_user_is_at_the_highest_rate(tmp_path):
    snr_db = np.where(np.arange(700) < 600, 40, 10)[:, None, None, None]
    np.savez(tmp_path / "step.npz", gain=10 ** (snr_db / 10), serving=[0])
    radio = {"power_dbm": 30, "noise_dbm": 30, "rate_model": "lte-cqi"}
    keys = {"channel.trace": tmp_path / "step.npz", "radio": radio, "link.adaptation": "olla"}
    rate_bps = run(keys | {"schemes": ["reuse-1"]}).table("slots")["sum_rate_bps"]
    assert np.mean(rate_bps[600:630] == 0) < 0.25


@pytest.mark.parametrize(("delay_slots", "step_db"), [(30, 0.5), (100, 3), (250, 0.5), (1000, 0.5)])
def test_late_acknowledgements_cost_nothing_on_a_stationary_channel(delay_slots, step_db):
    def steady(delay_slots, step_db, slots=12_000):
        """Return the mean rate and the error rate, where estimates are off by 3 dB at random."""
        link = LinkAdaptation(adaptation="olla", ack_delay_slots=delay_slots, step_db=step_db)
        loop, rng = OuterLoop(link, RATE_MODELS["shannon"], 1, 1e9), np.random.default_rng(0)
        user, lost, delivered = np.array([0]), [], []
        for capacity in np.log2(1 + 10 ** rng.normal(1.0, 0.3, slots)):
            if len(lost) >= delay_slots:
                loop.acknowledge(Acks(user, lost[-delay_slots]))
            rate = loop.choose(user, user, np.array([10.0]))
            loop.note_sent(user, rate)
            lost.append(rate > capacity)
            delivered.append(rate[0] * (rate[0] <= capacity))
        late = np.array(delivered[slots // 2 :])
        return late.mean(), np.mean(late == 0)

    best = 0.9 * np.log2(1 + 10 ** (1 - 1.2816 * 0.3))
    rate, errors = steady(delay_slots, step_db, max(16 * delay_slots, 3000))
    assert rate == pytest.approx(best, rel=0.03)
    assert errors == pytest.approx(0.1, abs=0.02)


def test_late_acknowledgements_get_a_longer_warm_up_and_a_note_that_names_them(tmp_path):
    keys = OLLA | {"network.users_per_cell": [1, 0], "radio.subcarriers": 1, "slots": 1}
    assert run(keys | {"link.ack_delay_slots": 24}).schemes["reuse-1"].warm_up_slots > 750
    scheme = one_link(tmp_path, 40, link={"adaptation": "olla", "ack_delay_slots": 100})
    assert "link.ack_delay_slots" in scheme.warnings[0]
