"""`distributed-safe`: no backhaul breaks its limit, and it pays little for that."""

import numpy as np
import pytest

from intercell.schemes import Inbox, Setup, View, registry
from tests.reference import interference, run, slots_of

SAFE, AWARE = "distributed-safe", "distributed-aware"
NETWORKS = [
    {"network.users_per_cell": 3},
    {"network.layout": "hex", "network.sites": 1, "network.users_per_cell": 2},
    {"network": {"layout": "hex", "sites": 1, "users_per_cell": 2, "picos_per_cell": 1}},
]


def any_setting(seed):
    rng = np.random.default_rng(seed)

    def one_of(*values):
        return values[rng.integers(len(values))]

    def link():
        return {
            "delay_ms": one_of(0, 0.3, 0.5, 1, 2.5, 7),
            "jitter_ms": one_of(0, 0, 0.6, 4),
            "loss": one_of(0, 0, 0.2, 0.7),
            "capacity_kbps": one_of(None, None, 150, 2000),
        }

    backhaul = link() | {"deadline": one_of(0, 0.5, 1), "max_age_slots": one_of(0, 2, 10)}
    backhaul["links"] = one_of([], [{"between": [0, 1], **link()}])
    keys = {"seed": seed, "drops": 1, "slots": 30, "radio.subcarriers": 6, "backhaul": backhaul}
    keys["signaling"] = {
        "bits": one_of(None, 1, 3, 8, 64),
        "group": one_of(1, 1, 4),
        "period": one_of(1, 1, 2, 5),
        "full_every": one_of(1, 3),
    }
    keys |= {"channel.speed_kmh": one_of(3, 30, 250), "slot_ms": one_of(1, 0.5)}
    keys |= {"radio.interference_limit_db": one_of(0, 10, 25)}
    keys |= {"radio.rate_model": one_of("shannon", "lte-cqi")}
    keys |= one_of({}, {"scheduler": {"weights": "proportional-fair", "window_slots": 3}})
    keys |= one_of({}, {"traffic": {"model": "ftp", "file_bytes": 1500, "offered_mbps": 2}})
    options = {"margin": one_of(0, 1.5), "standing_cap_db": one_of(-50, -25)}
    return keys | one_of(*NETWORKS) | {"options": {SAFE: options}, "warm_up_slots": 10}


@pytest.mark.parametrize(
    "seeds", [range(5), pytest.param(range(5, 100), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_no_user_gets_more_than_the_limit_whatever_the_backhaul(seeds):
    broken, busy = 0, 0
    for seed in seeds:
        results = run(any_setting(seed) | {"schemes": [SAFE, AWARE]}, save_allocations=True)
        radio, saved = results.scenario.radio, results.allocations(SAFE)
        limit_w = radio.noise_w * 10 ** (radio.interference_limit_db / 10)
        for (gain, _), user, power in zip(slots_of(results), *saved.values(), strict=True):
            assert (interference(gain, user, power)[power > 0] <= limit_w * (1 + 1e-9)).all(), seed
        busy += results.schemes[SAFE].sum_rate_bps > 0
        broken += bool(results.schemes[AWARE].limit_violation_rate)
    # Silence would pass too, and so would settings that harm no scheme.
    assert min(busy, broken) >= 0.6 * len(seeds)


def test_with_an_ideal_backhaul_it_is_as_good_as_distributed_aware():
    safe, aware = run({"schemes": [SAFE, AWARE]}).schemes.values()
    assert safe.sum_rate_bps == pytest.approx(aware.sum_rate_bps, rel=1e-3)
    assert safe.signaling.wire_bytes == aware.signaling.wire_bytes


@pytest.mark.slow
@pytest.mark.parametrize(("speed_kmh", "share"), [(3, 0.95), (120, 0.8)])
def test_five_ms_of_delay_cost_it_little(speed_kmh, share):
    keys = {"schemes": [f"{SAFE}@delay_ms=5", AWARE], "channel.speed_kmh": speed_kmh}
    safe, aware = run(keys | {"drops": 50, "slots": 10}).schemes.values()
    assert safe.sum_rate_bps >= share * aware.sum_rate_bps
    assert safe.broken_guarantee_rate == 0


def test_with_no_messages_it_keeps_to_the_standing_cap():
    keys = {"schemes": [f"{SAFE}@standing_cap_db=-30"], "backhaul.loss": 1}
    results = run(keys, save_allocations=True)
    ((name, scheme),) = results.schemes.items()
    assert results.allocations(name)["power_w"].max() == pytest.approx(10**1.6 / 50 * 1e-3)
    assert (scheme.fallback_rate, scheme.limit_violation_rate) == (1, 0)


def test_after_a_restart_it_allows_for_caps_that_it_has_forgotten():
    keys = {"subcarriers": 1, "power_w": 1, "noise_w": 1, "limit_w": 1, "gap": 1}
    setup = Setup(**keys, users=(1, 1), neighbors=((1,), (0,)), bands=(0, 1))
    scheme, inbox, powers = registry.load(SAFE).build(setup, {}), Inbox(1, None), []
    scheme.lease_ages, inbox[1] = {1: range(3)}, {"cap": np.ones(1)}
    for slot in range(100, 104):
        view = View(setup, 0, slot, np.full((1, 2, 1), 50.0))
        scheme.send(view, inbox)
        powers.append(scheme.decide(view, inbox).power_w[0])
    assert powers == [0, 0, 1, 1]


def test_late_reports_break_its_limit_and_the_run_says_so():
    keys = {"schemes": [SAFE], "channel.speed_kmh": 60, "drops": 1}
    late, exact = (run(keys | {"csi.delay_slots": slots}).schemes[SAFE] for slots in (4, 0))
    assert late.limit_violation_rate > 0
    assert "only with exact reports" in late.warnings[0]
    assert not exact.warnings
