"""Real processes give what the inline engine gives, and send what the counter counts."""

from pathlib import Path

import numpy as np
import pytest

from intercell.schemes.registry import BUILT_IN
from testbed import Results
from tests.reference import run
from tests.rig import Relay, free_port, tables

AUCTION = Path(__file__).parents[2] / "examples" / "auction.py"
MOST = [name for name in BUILT_IN if name not in ("exhaustive", "centralized-literal")]
ROUGH = {"backhaul.delay_ms": 0.7, "backhaul.jitter_ms": 2, "backhaul.loss": 0.2}
ROUGH |= {"backhaul.capacity_kbps": 3000, "backhaul.max_age_slots": 1, "channel.speed_kmh": 30}
CASES = {
    "every scheme": {
        "schemes": [*BUILT_IN, AUCTION],
        "radio.subcarriers": 4,
        "network.users_per_cell": [3, 2],
    },
    "the default scenario": {"slots": 20},
    "a rough backhaul with every knob": {
        **ROUGH,
        "signaling.bits": 5,
        "signaling.group": 3,
        "signaling.period": 2,
        "signaling.full_every": 3,
        "schemes": ["distributed", "centralized", "benefit", "pricing", "rntp"],
        "slots": 15,
    },
    "a period on an ideal backhaul": {"signaling.period": 3, "schemes": ["centralized", "pricing"]},
    "three cells, one empty, with fair weights": {
        "network.layout": "symmetric",
        "network.cells": 3,
        "network.users_per_cell": [2, 0, 3],
        "scheduler.weights": "proportional-fair",
        "scheduler.window_slots": 2,
        "schemes": MOST,
        "radio.subcarriers": 6,
        "drops": 1,
    },
    "a deadline at the end of the slot": {
        "backhaul": {"deadline": 1.0, "loss": 0.4, "max_age_slots": 1},
        "signaling.period": 3,
        "radio.subcarriers": 4,
        "schemes": ["centralized"],
        "slots": 60,
    },
    "files, late reports and block errors": {
        "traffic": {"model": "ftp", "file_bytes": 2000, "offered_mbps": 3},
        "csi": {"period_slots": 2, "delay_slots": 3, "subband": 2, "step_db": 1},
        "link": {"adaptation": "olla", "overhead": 0.2, "target_bler": 0.5},
        "radio": {"subcarriers": 6, "rate_model": "lte-cqi"},
        "scheduler.weights": "proportional-fair",
        "schemes": [*MOST, AUCTION],
        "warm_up_slots": 10,
        "slots": 30,
        "drops": 1,
    },
    "real phones and a shared baseband": {
        "network": {"layout": "hex", "sites": 1, "picos_per_cell": 1, "users_per_cell": 3},
        "traffic": {"model": "ftp", "file_bytes": 1500, "offered_mbps": 0.8},
        "receiver": {"antennas": 2, "covariance_samples": 8, "correlation": 0.4},
        "link": {"adaptation": "olla", "target_bler": 0.5, "transmissions": 3},
        "backhaul": {"delay_ms": 1.2, "loss": 0.1, "within_site": "free"},
        "csi.delay_slots": 2,
        "radio.subcarriers": 4,
        "schemes": [
            "slow-prices",
            "gradient",
            "centralized",
            "distributed-safe@between_sites=none",
        ],
        "warm_up_slots": 10,
        "slots": 30,
    },
    "picos of other powers": {
        "network": {"layout": "hex", "sites": 1, "picos_per_cell": 1, "users_per_cell": 3},
        "schemes": ["distributed", "centralized", "benefit", "pricing", "abs"],
        "signaling.bits": 6,
        "radio.subcarriers": 4,
        "drops": 1,
    },
    "tolerance of failures": {
        **ROUGH,
        "on_failure": "continue",
        "schemes": ["centralized", "benefit"],
    },
}


def assert_same(first, second):
    assert tables(first.folder) == tables(second.folder)
    for name, scheme in first.schemes.items():
        timeless = {"slot_time_us"}
        assert scheme.model_dump(exclude=timeless) == second.schemes[name].model_dump(
            exclude=timeless
        )
        for ours, theirs in zip(
            *(r.allocations(name).values() for r in (first, second)), strict=True
        ):
            assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("case", CASES)
def test_the_two_engines_give_identical_allocations_and_counts(case):
    assert_same(
        *(run(CASES[case], engine, save_allocations=True) for engine in ("processes", "inline"))
    )


@pytest.mark.slow
def test_57_stations_run_as_57_processes_with_the_inline_results():
    keys = {"network.layout": "hex", "network.sites": 19, "network.users_per_cell": 2, "drops": 1}
    keys |= {
        "schemes": ["distributed", "centralized", "benefit"],
        "radio.subcarriers": 6,
        "slots": 2,
    }
    assert_same(*(run(keys, engine, save_allocations=True) for engine in ("processes", "inline")))


def test_one_seed_repeats_a_run_and_another_does_not():
    first, again, other = (
        run({**ROUGH, "seed": seed}, save_allocations=True) for seed in (4, 4, 5)
    )
    assert_same(first, again)
    assert tables(first.folder)["slots.csv"] != tables(other.folder)["slots.csv"]


def test_a_scheme_gives_the_same_alone_as_in_company():
    alone, company = (
        run({**ROUGH, "schemes": names}) for names in (["benefit"], ["centralized", "benefit"])
    )
    assert alone.schemes["benefit"].sum_rate_bps == company.schemes["benefit"].sum_rate_bps


def message_bytes_on_the_wire(stream):
    """Walk ZMTP 3 frames after the 64-byte greeting; commands are the handshake and heartbeats."""
    at, total = 64, 0
    while at < len(stream):
        flags = stream[at]
        head = 9 if flags & 2 else 2
        size = head + int.from_bytes(stream[at + 1 : at + head])
        total += 0 if flags & 4 else size
        at += size
    assert at == len(stream)
    return total


@pytest.mark.parametrize("encrypted", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_counted_wire_bytes_are_what_a_relay_sees(rig, encrypted):
    security = ["--keys", "keys"] if encrypted else []
    if encrypted:
        rig.start("keys").ends_with(0)
    keys = {"drops": 2, "slots": 150, "schemes": ["distributed", "benefit", "reuse-1", "pricing"]}
    # The relay would also see warm-up, which is not counted.
    keys |= {"options.pricing.rounds": 1, "options.pricing.settling_slots": 0}
    port = free_port()
    with Relay(port) as relay:
        server = rig.server(keys, *security)
        rig.node(
            "station 0",
            "--backhaul",
            f"127.0.0.1:{port}",
            "--advertise",
            f"127.0.0.1:{relay.port}",
            *security,
        )
        rig.node("station 1", *security)
        rig.node("the coordinator", *security)
        server.ends_with(0)
    results = Results(rig.out)
    links = results.table("links")
    assert (
        message_bytes_on_the_wire(*relay.streams)
        == links["wire_bytes"][links["receiver"] == "0"].sum()
    )
    assert message_bytes_on_the_wire(*relay.answers) == 0
    distributed = results.schemes["distributed"]
    assert distributed.signaling.values == 2 * 50 * 300
    assert distributed.wire_bytes_per_slot == 2 * (205 + (35 if encrypted else 2))


@pytest.mark.slow
def test_reports_reach_the_coordinator_with_the_counted_bytes_even_when_lost(rig):
    port = free_port()
    keys = {"schemes": ["centralized"], "backhaul.loss": 0.3, "channel.trace": "trace.npz"}
    rig.start("channels", "--out", "trace.npz").ends_with(0)
    with Relay(port) as relay:
        server = rig.server(keys)
        rig.node("station 0")
        rig.node("station 1")
        rig.node(
            "the coordinator",
            "--backhaul",
            f"127.0.0.1:{port}",
            "--advertise",
            f"127.0.0.1:{relay.port}",
        )
        server.ends_with(0)
    links = Results(rig.out).table("links")
    reports = links["kind"] == "report"
    assert links["lost"][reports].sum() > 0
    seen = sum(map(message_bytes_on_the_wire, relay.streams))
    assert seen == links["wire_bytes"][reports].sum() == 2 * 20 * (3200 + 6 + 9)


HOARDER = '''
import numpy as np
from intercell.schemes import COORDINATOR, Decision, Field, Round, Scheme

class Hoarder(Scheme):
    """Keeps every array that it sends, receives or returns, and at times stays silent."""
    rounds = [
        Round("r", {"x": Field("linear", signed=True)}, route, 6)
        for route in ("neighbors", "neighbors", "to-coordinator", "from-coordinator", "neighbors")
    ]
    measures = True

    def __init__(self, setup, options):
        super().__init__(setup, options)
        self.x, self.user = np.zeros(setup.subcarriers), np.zeros(setup.subcarriers, int)
        self.power, self.kept = np.zeros(setup.subcarriers), []

    def answer(self, inbox, peers):
        self.kept = self.kept[-5:] + [message["x"] for message in inbox.values()]
        self.x[:] = np.sin(sum(self.kept) + self.x)
        return {peer: {"x": self.x} for peer in peers if self.random.random() < 0.9}

    def send(self, view, inbox):
        self.kept.append(np.log(view.gain.sum((0, 1)) + 1e-30))
        return self.answer(inbox, [COORDINATOR] if inbox.next_round == 2 else view.neighbors)

    def coordinate(self, inbox):
        return self.answer(inbox, list(inbox))

    def decide(self, view, inbox):
        self.answer(inbox, [])
        self.user[:] = view.best_user(view.gamma(0.0))
        self.power[:] = np.abs(self.x) * self.setup.equal_power_w
        return Decision(self.user, self.power)
'''
CARRIERS = {
    "delay_ms": [0, 0, 1e-6, 0.3, 0.5, 1, 2.5],
    "jitter_ms": [0, 0, 0.4, 3],
    "loss": [0, 0.1, 0.4, 0.4, 1],
    "capacity_kbps": [None, None, 300, 2000, 1e9],
}
KNOBS = {
    **{f"backhaul.{key}": values for key, values in CARRIERS.items()},
    "backhaul.deadline": [0, 0.5, 0.999, 1, 1],
    "backhaul.max_age_slots": [0, 1, 10],
    "signaling.bits": [None, 1, 3, 8, 64],
    "signaling.group": [1, 2, 100],
    "signaling.period": [1, 2, 3, 7],
    "signaling.full_every": [1, 2, 1000],
}
WORLDS = {
    "scheduler.weights": ["equal", "proportional-fair"],
    "scheduler.window_slots": [2, 5],
    "radio.rate_model": ["shannon", "attenuated-shannon", "lte-cqi", "nr-cqi"],
    "csi": [{}, {"period_slots": 3}, {"delay_slots": 2, "subband": 3, "step_db": 2}],
    "link": [
        {},
        {"adaptation": "olla", "ack_delay_slots": 2, "target_bler": 0.5},
        {"adaptation": "olla", "overhead": 0.3, "target_bler": 0.4},
        {"adaptation": "olla", "ack_delay_slots": 1, "target_bler": 0.5, "transmissions": 3},
    ],
    "receiver": [{}, {"antennas": 2}, {"antennas": 4, "combining": "mrc"}],
    "traffic": [
        {},
        *({"model": "ftp", "file_bytes": 900, "offered_mbps": load} for load in (0.5, 3)),
    ],
    "slot_ms": [0.125, 1, 1],
    "on_failure": ["stop", "stop", "continue"],
    "network.users_per_cell": [[2, 3], [1, 0, 3], [2, 2, 1]],
}


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 10))]
)
def test_the_engines_agree_on_drawn_settings(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def draw(choices):
        return {key: values[rng.integers(len(values))] for key, values in choices.items()}

    (tmp_path / "hoarder.py").write_text(HOARDER)
    keys = draw(WORLDS) | {"seed": seed, "drops": 1, "slots": 24, "radio.subcarriers": 4}
    keys |= {"warm_up_slots": 12} if keys["traffic"] else {}
    keys |= {"network.layout": "symmetric", "network.cells": len(keys["network.users_per_cell"])}
    keys["schemes"] = [f"v{number}" for number in range(16)]
    for label in keys["schemes"]:
        own = draw(KNOBS) | draw({"scheme": [*MOST, *[tmp_path / "hoarder.py"] * 6]})
        if rng.random() < 0.3:
            own["backhaul.links"] = [{"between": [0, "coordinator"], **draw(CARRIERS)}]
        keys |= {f"variants.{label}.{key}": value for key, value in own.items()}
    assert_same(*(run(keys, engine, save_allocations=True) for engine in ("processes", "inline")))


def test_a_scheme_may_overwrite_the_arrays_that_it_returned(tmp_path):
    (tmp_path / "keeper.py").write_text(
        "from intercell.schemes.reuse_1 import Reuse1\n"
        "class Keeper(Reuse1):\n"
        "    kept = None\n"
        "    def decide(self, view, inbox):\n"
        "        fresh = super().decide(view, inbox)\n"
        "        self.kept = self.kept or fresh\n"
        "        self.kept.user[:] = fresh.user\n"
        "        return self.kept\n"
    )
    keys = {"schemes": ["reuse-1", tmp_path / "keeper.py"], "channel.speed_kmh": 60}
    plain, keeper = run(keys).schemes.values()
    assert keeper.sum_rate_bps == plain.sum_rate_bps
