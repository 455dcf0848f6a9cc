"""HARQ with chase combining."""

import numpy as np
import pytest
from scipy.stats import norm

import intercell
from channel_server.blocks import Decoder
from channel_server.slot_loop import SlotLoop
from intercell import InputError
from intercell.scenario.link import LinkAdaptation
from intercell.solvers.rate_models import RATE_MODELS
from testbed.planning.resolved import ResolvedScenario
from testbed.running.inline import InlineEngine
from tests.reference import SEEDED, plain_batch, run

LINK = {"adaptation": "olla", "transmissions": 4, "ack_delay_slots": 2, "target_bler": 0.4}
HARQ = {"link": LINK, "radio": {"subcarriers": 6, "rate_model": "lte-cqi"}, "drops": 2}
HARQ |= {"network.users_per_cell": 3, "scheduler.weights": "proportional-fair"}
HARQ |= {"csi.delay_slots": 3, "channel.speed_kmh": 60, "slots": 100}
FILES = {"traffic": {"model": "ftp", "file_bytes": 900, "offered_mbps": 0.5, "drop_after_s": 0.04}}
USERS = 20_000


def undecoded_after_each_attempt(sinr_in, efficiency, symbols):
    """`sinr_in()` gives an attempt's SINRs [user, resource]."""
    batch = plain_batch(1, USERS)
    batch.subcarriers = size = sinr_in().shape[1]
    decoder = Decoder(RATE_MODELS["shannon"], batch, symbols, LinkAdaptation(**LINK), SEEDED)
    users, shares = np.arange(USERS), []
    for attempt in range(4):
        slot, row = 4 * attempt, np.tile(np.arange(len(users)), size)
        assert attempt == 0 or (decoder.retry_sizes(slot, users) == size).all()
        # What a station says of a retry's rate plays no part.
        said = np.full(len(users), 0.0 if attempt else efficiency)
        blocks = decoder.decode(slot, users, row, sinr_in()[users].T.ravel(), said, 1.0)
        decoder.end(slot, blocks.rate_bps)
        assert (blocks.attempt == attempt).all()
        assert blocks.rate_bps == pytest.approx(efficiency * size)
        users = users[blocks.lost]
        shares.append(len(users) / USERS)
    assert len(users)
    assert decoder.retry_sizes(16, users) is None
    return shares


def test_on_a_steady_channel_attempt_k_fails_as_one_at_k_times_the_sinr():
    sinr, symbols = np.array([0.1, 0.5]), 4
    summed = np.arange(1, 5)[:, None] * sinr
    deviation = np.sqrt((1 - (1 + summed) ** -2).mean(1) / (2 * symbols)) / np.log(2)
    expected = norm.sf((np.log2(1 + summed).mean(1) - 0.7) / deviation)
    found = undecoded_after_each_attempt(lambda: np.tile(sinr, (USERS, 1)), 0.7, symbols)
    assert found == pytest.approx(expected, abs=0.01)


def test_under_rayleigh_fading_the_summed_sinr_is_erlang():
    rng, x = np.random.default_rng(0), (2**2.0 - 1) / 1.5
    expected = 1 - np.exp(-x) * np.cumsum(x ** np.arange(4) / [1, 1, 2, 6])
    found = undecoded_after_each_attempt(lambda: rng.exponential(1.5, (USERS, 1)), 2.0, 1e9)
    assert found == pytest.approx(expected, abs=0.01)


def loop_of(scheme, keys):
    resolved = ResolvedScenario(intercell.load_scenario(HARQ | keys | {"schemes": [scheme]}))
    runs = [resolved.drop_run(scheme, n, resolved.channel.drop(n)) for n in range(2)]
    loop, engine = SlotLoop(runs), InlineEngine()
    engine.begin(runs)
    return loop, engine


@pytest.mark.parametrize("scheme", ["reuse-1", "round-robin"])
def test_a_retry_goes_first_with_its_size_one_round_trip_later(scheme):
    loop, engine = loop_of(scheme, {})
    sizes, crowded = [], 0
    for _ in range(100):
        measured = loop.observe()
        engine.start(loop.slot, measured)
        sent = engine.finish()
        loop.apply(sent)
        sizes.append(np.bincount(sent.user[sent.power_w > 0], minlength=len(measured.rows)))
        if measured.retry_size is not None:
            due = measured.retry_size > 0
            assert np.array_equal(sizes[-1][due], measured.retry_size[due])
            assert np.array_equal(sizes[-1][due], sizes[-5][due])
            crowded += due.sum()
    assert crowded > 30


@pytest.mark.parametrize("scheme", ["autonomous", "reuse-hard", "distributed", "centralized"])
def test_no_bit_is_made_or_lost(scheme):
    loop, engine = loop_of(scheme, FILES)
    loop.queues._warm_up = range(loop.slot, loop.slot)  # so that every file is scored
    arrived, delivered, dropped, retries = np.zeros((4, 2))
    for result in loop.play(engine, 300):
        arrived += result.counts["arrived_bits"]
        delivered += np.rint(result.user_rate_bps.sum(1) / 1000)
        retries += result.counts["blocks_2"]
        for drop, file in result.files:
            dropped[drop] += 7200 - file.bits
        assert np.array_equal(arrived, delivered + dropped + loop.queues.queued_bits)
    assert retries.all()
    assert delivered.all()


def test_a_retry_carries_the_bits_of_its_first_attempt_and_no_later_ones(tmp_path):
    snr_db = np.where(np.arange(400) % 20 == 10, -30, 25)[:, None, None, None]
    np.savez(tmp_path / "dips.npz", gain=10 ** (snr_db / 10) * np.ones(6), serving=[0])
    radio = {"power_dbm": 37.8, "noise_dbm": 30, "rate_model": "lte-cqi"}
    keys = {"channel.trace": tmp_path / "dips.npz", "radio": radio, "csi.delay_slots": 1}
    keys |= {"link": LINK | {"target_bler": 0.1}, "schemes": ["reuse-1"], "warm_up_slots": 0}
    keys |= {"traffic": {"model": "ftp", "file_bytes": 1, "offered_mbps": 0.02}}
    results = run(keys)
    files = results.table("files")
    first_slot = np.ceil(files["arrival_s"] * 1000).round()
    slots = results.table("slots")
    bits = dict(zip(slots["slot"], np.rint(slots["sum_rate_bps"] / 1000), strict=True))
    dips = [dip for dip in range(30, 380, 20) if (first_slot == dip).any()]
    assert len(dips) > 10
    for dip in dips:
        assert bits[dip] == 0
        assert bits[dip + 4] == 8 * (first_slot == dip).sum()


def test_retries_recover_most_lost_blocks_and_the_first_attempt_keeps_its_target():
    keys = HARQ | {"schemes": ["reuse-1"], "slots": 400}
    results = run(keys)
    with_harq = results.schemes["reuse-1"]
    without = run(keys | {"link.transmissions": 1}).schemes["reuse-1"]
    first, *later = with_harq.error_rates
    assert first == with_harq.block_error_rate == pytest.approx(0.4, abs=0.05)
    assert first > 2 * later[0] > 2 * later[1] > 2 * later[2]
    assert with_harq.sum_rate_bps > 1.05 * without.sum_rate_bps
    assert without.error_rates is None
    assert "HARQ with 4 attempts" in str(results)


def test_a_retry_changes_no_power_and_keeps_the_limit():
    keys = HARQ | {"csi.delay_slots": 0, "schemes": ["distributed", "centralized"]}
    for own in run(keys | {"radio.interference_limit_db": 25}).schemes.values():
        assert own.error_rates[1] < own.error_rates[0] / 2
        assert own.limit_violation_rate == 0


def test_it_needs_rates_that_are_chosen_beforehand():
    with pytest.raises(InputError, match=r"link\.transmissions: has no effect without link\.ada"):
        intercell.load_scenario({"link.transmissions": 4})


def test_a_drop_too_short_for_its_retries_says_so():
    keys = HARQ | {"schemes": ["reuse-1"], "drops": 1}
    assert "can count as given up" in " ".join(run(keys | {"slots": 9}).schemes["reuse-1"].warnings)
    assert "given up" not in " ".join(run(keys).schemes["reuse-1"].warnings)
