"""The scheme for a thin backhaul."""

import tomllib
from importlib.resources import files

import numpy as np
import pytest

import intercell
from intercell.schemes import Inboxes, Setup, View, Views
from intercell.schemes.slow_prices import SlowPrices
from tests.reference import run

DOWNLOADS = {
    "network": {"layout": "hex", "sites": 1, "picos_per_cell": 1, "users_per_cell": 4},
    "traffic": {"model": "ftp", "file_bytes": 4000, "offered_mbps": 1},
    "radio": {"subcarriers": 6, "rate_model": "lte-cqi"},
    "csi": {"period_slots": 2, "delay_slots": 2},
    "link": {"adaptation": "olla", "target_bler": 0.5, "transmissions": 2},
    "scheduler.weights": "proportional-fair",
    "warm_up_slots": 30,
    "slots": 120,
}


def file_rates(results, scheme):
    return results.table("files", scheme)["rate_bps"]


@pytest.mark.parametrize("fairness", [0, 1])
def test_with_no_fresh_message_it_is_autonomous(fairness):
    deaf = ["slow-prices@loss=1", "slow-prices@delay_ms=500"]
    options = {name: {"fairness": fairness} for name in ("autonomous", "slow-prices")}
    results = run(DOWNLOADS | {"schemes": ["autonomous", "slow-prices", *deaf], "options": options})
    alone = file_rates(results, "autonomous")
    assert len(alone) > 20
    for name in deaf:
        assert file_rates(results, name) == pytest.approx(alone, rel=1e-9)
    assert file_rates(results, "slow-prices") != pytest.approx(alone, rel=0.01)


def test_with_full_buffers_it_sends_nothing_and_says_so():
    own, alone = run({"schemes": ["slow-prices", "autonomous"]}).schemes.values()
    assert own.silent
    assert own.sum_rate_bps == pytest.approx(alone.sum_rate_bps, rel=1e-9)
    assert "acts as autonomous" in " ".join(own.warnings)


@pytest.mark.parametrize("slot_ms", [1, 0.5])
def test_the_backhaul_gets_a_message_an_interval_and_the_site_one_a_slot(slot_ms):
    keys = DOWNLOADS | {"traffic.file_bytes": 10**6, "traffic.offered_mbps": 2000, "drops": 1}
    keys |= {"backhaul.within_site": "free", "slot_ms": slot_ms, "network.pico_bias_db": 20}
    results = run(keys | {"schemes": ["slow-prices@interval_ms=4"]})
    links = results.table("links")
    own = {side: (links["sender"] == "0") & (links["within_site"] == side) for side in (0, 1)}
    assert links["messages"][own[1]].tolist() == [120, 120]
    assert links["messages"][own[0]].sum() == 120 * slot_ms / 4
    assert np.ptp(links["messages"][own[0]]) <= 1


def test_a_neighbor_that_was_told_of_power_is_told_when_it_ends():
    keys = DOWNLOADS | {"schemes": ["slow-prices"], "log_slots": 120, "drops": 1}
    results = run(keys, save_allocations=True)
    on_air, last = results.allocations("slow-prices")["power_w"].any(2), {}
    for message in results.messages("slow-prices"):
        last[message.sender, message.receiver] = message
        assert not (
            message.idle and (message.fields["price"].any() or message.fields["level"].any())
        )
    idle = [message for (cell, _), message in last.items() if not on_air[-3:, cell].any()]
    assert len(idle) > 2
    assert all(message.idle for message in idle)


def two_cells(subcarriers):
    return Setup(
        subcarriers=subcarriers,
        power_w=subcarriers,
        noise_w=1,
        limit_w=1,
        gap=1,
        traffic=True,
        users=(1, 1),
        neighbors=((1,), (0,)),
        bands=(0, 0),
    )


def test_a_price_is_the_rate_that_a_level_takes_away():
    setup = two_cells(subcarriers=1)
    scheme = SlowPrices(setup, SlowPrices.Options())
    scheme.start(np.array([0]), 1)
    scheme.level[:], scheme.heard_level[:] = 0.98, 1.0
    scheme.forecast_w[:], scheme.reported[:] = 30.0, 4
    gain = np.array([[[100.0], [20.0]]])
    views = Views.of(View(setup, 0, 5, gain, np.array([3.0]), None, np.array([1e6])))
    lost = np.log1p(100 / (11 + 20 * 0.03)) - np.log1p(100 / (11 + 20 * 0.5))
    assert scheme.send_all(views)["price"].item() ** 2 == pytest.approx(3 * lost / 0.47)


@pytest.mark.parametrize(("own", "least", "most"), [(1.0, 1.4, 1.6), (1e5, 0.4, 0.42)])
def test_with_fairness_a_poor_cell_asks_more_and_a_rich_one_less(own, least, most):
    # At the bounds of 0.3 and 4 nats, the factors are √(0.67 / 0.3) and √(0.67 / 4).
    def price(fairness):
        scheme = SlowPrices(setup, SlowPrices.Options(fairness=fairness))
        scheme.start(np.array([0]), 1)
        scheme.decide_all(views, Inboxes(*np.zeros((3, 1, 1), int), nothing))
        scheme.level[:] = 1.0
        return scheme.send_all(views)["price"].item() ** 2

    setup, gain = two_cells(subcarriers=1), np.array([[[own], [20.0]]])
    views = Views.of(View(setup, 0, 0, gain, None, np.ones((1, 1)), np.array([1e6])))
    nothing = dict.fromkeys(("price", "level"), np.zeros((1, 1, 1)))
    assert least < price(fairness=1) / price(fairness=0) < most


def test_a_high_price_lowers_the_power_on_its_subband_alone():
    setup = two_cells(subcarriers=4)
    scheme = SlowPrices(setup, SlowPrices.Options(subbands=2))
    scheme.start(np.array([0]), 1)
    gain = np.array([[[1000.0], [20.0]]]).repeat(4, 2)
    views = Views.of(View(setup, 0, 0, gain, None, np.ones((1, 4)), np.array([1e6])))
    fields = {"price": np.array([[[3.0, 0.0]]]), "level": np.ones((1, 1, 2))}
    heard = Inboxes(np.array([[True]]), np.array([[False]]), np.array([[0]]), fields)
    dear, _, free, _ = scheme.decide_all(views, heard).power_w[0]
    assert dear < free / 2


@pytest.mark.slow
def test_it_lifts_the_edge_of_the_lte_template_for_under_100_kbit_s():
    template = tomllib.loads((files("testbed") / "templates" / "lte.toml").read_text())
    keys = {"receiver.antennas": 1, "traffic.offered_mbps": 6.5, "traffic.tail_s": 0.8, "seed": 7}
    keys |= {"drops": 20, "slots": 2000, "warm_up_slots": 1000, "precision": 0, "placebos": False}
    keys |= {"schemes": [*template["schemes"], "slow-prices@fairness=0"]}
    results = intercell.run(intercell.load_scenario(template, keys))
    for measure in ("file_geomean_rate", "file_mean_rate"):
        over_site = results.gain("slow-prices", measure, "slow-prices@between_sites=none")
        assert over_site.percent > over_site.ci95_percent
        # With no fairness, the backhaul lifts the means over every scheme that needs none. With
        # it, messages win back what it costs a station that sends nothing.
        for_the_mean = results.gain("slow-prices@fairness=0", measure)
        assert for_the_mean.percent > for_the_mean.ci95_percent
        for rival in ("autonomous", "autonomous@fairness=1"):
            for_the_edge = results.gain("slow-prices", measure, rival)
            assert for_the_edge.percent > -for_the_edge.ci95_percent
    for rival in ("autonomous", "autonomous@fairness=1"):
        edge = results.gain("slow-prices", over=rival)
        assert edge.percent > edge.ci95_percent
    own = results.schemes["slow-prices"]
    assert 8 * own.signaling.packet_bytes / own.slots / 21 < 100
