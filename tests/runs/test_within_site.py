"""The sectors of a site share a baseband unit."""

import re

import numpy as np
import pytest

import intercell
from intercell import InputError
from testbed.cli.messages import messages
from tests.reference import run

SITES = {"network": {"layout": "hex", "sites": 7, "users_per_cell": 2}, "radio.subcarriers": 4}
SITES |= {"drops": 1, "scheduler": {"weights": "proportional-fair", "window_slots": 2}}
FREE = {"backhaul": {"within_site": "free", "delay_ms": 2, "loss": 0.2, "capacity_kbps": 900}}


def test_talk_within_a_site_is_instant_sure_and_counted_apart():
    results = run(SITES | FREE | {"schemes": ["benefit", "benefit@within_site=backhaul"]})
    free, paid = results.schemes.values()
    links = results.table("links", "benefit")
    inside = links["sender"].astype(int) // 3 == links["receiver"].astype(int) // 3
    assert inside.sum() == 21 * 2
    assert np.array_equal(links["within_site"], inside)
    assert np.array_equal(links["delivered"][inside], links["messages"][inside])
    assert links["lost"][~inside].any()
    assert free.within_site.wire_bytes == links["wire_bytes"][inside].sum()
    assert free.signaling.packet_bytes == links["packet_bytes"][~inside].sum()
    assert free.signaling.wire_bytes + free.within_site.wire_bytes == paid.signaling.wire_bytes
    assert paid.within_site is None
    for message in results.messages("benefit"):
        instant = message.arrived_ms == message.sent_ms
        assert instant == (message.sender // 3 == message.receiver // 3)
    assert "in sites" in str(results)


def test_one_free_site_plays_as_on_an_ideal_backhaul():
    keys = SITES | {"network.sites": 1, "schemes": ["distributed", "pricing"], "warm_up_slots": 80}
    free, ideal = run(keys | FREE), run(keys)
    for name, own in free.schemes.items():
        assert own.sum_rate_bps == ideal.schemes[name].sum_rate_bps
        assert own.silent


def test_a_scheme_that_talks_only_within_its_site_is_a_baseline():
    in_site = "gradient@between_sites=none"
    results = run(SITES | FREE | {"schemes": ["uncoordinated", in_site, "gradient"]})
    own = results.schemes[in_site]
    assert own.signaling.messages == own.warm_up_messages == 0
    assert own.within_site.messages == 21 * 2 * 5
    assert results.gain("gradient").baseline == in_site
    assert "sends nothing beyond its site" in " ".join(str(results).split())


def test_listed_antennas_on_one_roof_share_a_site():
    cells = [
        {"x_m": x, "y_m": 0, "boresight_deg": turn} for x, turn in ((0, 0), (9, 180), (400, 180))
    ]
    links = run(FREE | {"network.cells": cells, "schemes": ["distributed"]}).table("links")
    inside = {
        *zip(
            *(links[end][links["within_site"] == 1] for end in ("sender", "receiver")), strict=True
        )
    }
    assert inside == {("0", "1"), ("1", "0")}


def test_a_network_with_no_shared_site_says_so():
    results = run(FREE | {"schemes": ["distributed"]})
    assert "frees no link" in " ".join(results.schemes["distributed"].warnings)


def test_a_learner_pays_for_the_backhaul_alone():
    keys = {"network": {"layout": "hex", "sites": 1}, "receiver.antennas": 2, "slots": 2}
    keys |= {"link": {"adaptation": "olla", "transmissions": 2}}
    paid = []
    for within_site in ("backhaul", "free"):
        env = intercell.parallel_env(keys | {"backhaul.within_site": within_site}, message_values=2)
        env.reset(seed=0)
        for _ in range(2):  # an action's message leaves in the next slot
            *_, infos = env.step({a: np.ones(env.action_space(a).shape) for a in env.agents})
        paid.append(infos["station_0"]["wire_bytes"])
    assert paid[0] > paid[1] == 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"schemes": ["centralized@between_sites=none"]}, "between_sites: .*coordinator"),
        ({"backhaul.links": [{"between": [0, 1], "loss": 1}]}, r"links\[0\].*share a site"),
    ],
)
def test_what_cannot_work_is_refused_by_key(keys, words):
    with pytest.raises(InputError, match=words):
        run(SITES | FREE | keys)


def test_printed_messages_say_which_stayed_within_a_site(tmp_path, capsys):
    keys = SITES | FREE | {"schemes": ["benefit"], "slots": 1}
    intercell.run(keys, engine="inline", out=tmp_path)
    messages(tmp_path)
    titles = re.findall(r"station (\d+) → station (\d+): (.*)", capsys.readouterr().out)
    assert len(titles) > 42
    for sender, receiver, rest in titles:
        assert ("within their site" in rest) == (int(sender) // 3 == int(receiver) // 3)
