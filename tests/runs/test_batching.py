"""Many drops in one array: no result depends on the batch, and no row sees another."""

import numpy as np
import pytest

import intercell
from bs_agent.station import Stations
from channel_server.slot_loop import SlotLoop
from intercell import InputError, RunError
from intercell.schemes import BatchScheme, Decision, Field, Round, Scheme, of_user, registry
from intercell.schemes.distributed import Distributed
from testbed.planning import batch_size
from testbed.planning.resolved import ResolvedScenario
from testbed.running import runner
from tests.reference import run
from tests.rig import tables

NETWORK = {"network": {"layout": "hex", "sites": 1, "users_per_cell": 3}, "radio.subcarriers": 6}
DOWNLOADS = NETWORK | {
    "traffic": {"model": "ftp", "file_bytes": 1500, "offered_mbps": 0.6, "tail_s": 0.02},
    "csi": {"period_slots": 2, "delay_slots": 1, "subband": 2, "step_db": 1},
    "link": {"adaptation": "olla", "target_bler": 0.5},
    "backhaul": {"delay_ms": 1, "jitter_ms": 1, "loss": 0.1},
    "radio.rate_model": "lte-cqi",
    "scheduler": {"weights": "proportional-fair", "window_slots": 3},
    "slots": 30,
}
SCHEMES = ["autonomous", "gradient", "benefit", "rntp", "distributed", "pricing", "centralized"]


@pytest.mark.parametrize("keys", [NETWORK, DOWNLOADS], ids=["full buffers", "downloads"])
def test_a_drop_gives_the_same_bits_alone_and_in_a_batch(keys, monkeypatch):
    keys = keys | {"schemes": [*SCHEMES, "slow-prices", "round-robin"], "drops": 3}
    assert ResolvedScenario(intercell.load_scenario(keys)).batch_drops >= 3
    together = run(keys)
    monkeypatch.setattr(batch_size, "_MOST_DROPS", 1)
    assert tables(run(keys).folder) == tables(together.folder)


def first_slot(name, factor):
    """Return each station's payloads, after cell 0's reports have been multiplied."""
    keys = NETWORK | {"schemes": [name], "scheduler.weights": "proportional-fair"}
    resolved = ResolvedScenario(intercell.load_scenario(keys))
    runs = [resolved.drop_run(name, n, resolved.channel.drop(n)) for n in (0, 1)]
    loop = SlotLoop(runs)
    measured = loop.observe()
    own = measured.rows.station[measured.rows.owner] == 0
    scale = np.random.default_rng(0).uniform(1, factor, measured.gain.shape)
    scale[:, 0] *= factor**2  # its own gains
    gain = measured.gain * np.where(own[:, None, None], scale, 1.0)
    stations = Stations(range(3), [one.config for one in runs], lambda *_: runs[0].entry)
    stations.observe(0, measured._replace(gain=gain))
    if not stations.ports.declared:
        sent = stations.transmit()
        parts = zip(measured.rows.station, sent.user, sent.power_w, strict=True)
        return {station: [user.tobytes(), power.tobytes()] for station, user, power in parts}
    mail, width = stations.send(0), stations.ports.outgoing[0].ends.width
    return {n: list(mail.payload[mail.link // width == n]) for n in range(6)}


BATCHED = [
    name for name in registry.BUILT_IN if issubclass(registry.load(name).scheme, BatchScheme)
]


# What those two first send goes by no report. A process a station shows that they keep apart.
@pytest.mark.parametrize(
    "name", [name for name in BATCHED if name not in ("round-robin", "slow-prices")]
)
def test_one_cells_reports_change_nothing_that_another_sends(name):
    before, after = first_slot(name, 1.0), first_slot(name, 1000.0)
    assert [station for station in before if before[station] != after[station]] == [0]


class Bids(Scheme):
    rounds = (Round("bids", {"bid": Field(scale="linear")}, bits=6),)

    def send(self, view, inbox):
        bid = view.rate(view.gamma(0.0) * self.setup.equal_power_w).max(0)
        return {neighbor: {"bid": bid} for neighbor in view.neighbors}

    def decide(self, view, inbox):
        won = np.all([inbox.sent(n)["bid"] >= inbox[n]["bid"] for n in inbox], 0)
        user = view.best_user(view.gamma(0.0) * self.setup.equal_power_w)
        return Decision(user, view.fill(of_user(view.gamma(0.0), user) * won, view.weight_of(user)))


class AllBids(BatchScheme):
    rounds, reads_sent = Bids.rounds, True

    def send_all(self, views):
        sinr = views.gamma(0.0) * views.per_row(views.equal_power_w)
        return {"bid": views.max(views.rate(sinr))[:, None]}

    def decide_all(self, views, inboxes):
        won = (inboxes.sent["bid"] >= inboxes["bid"]).all(1)
        user = views.best_user(views.gamma(0.0) * views.per_row(views.equal_power_w))
        gamma = of_user(views.gamma(0.0), user)
        return Decision(user, views.fill(gamma * won, views.weight_of(user)))


@pytest.mark.parametrize("engine", ["inline", "processes"])
def test_a_users_batch_scheme_equals_its_per_station_form(engine):
    keys = DOWNLOADS | {"schemes": [Bids, AllBids], "backhaul": {"delay_ms": 1}}
    single, batched = run(keys, engine).schemes.values()
    assert batched.sum_rate_bps == pytest.approx(single.sum_rate_bps, rel=1e-9)
    assert batched.signaling == single.signaling
    assert single.sum_rate_bps > 0


class Peeking(AllBids):
    def send_all(self, views):
        return {"bid": super().send_all(views)["bid"] / views.gain.mean() * 1e-12}


class Remembering(AllBids):
    def decide_all(self, views, inboxes):
        self.calls = getattr(self, "calls", 0) + len(views.station)
        decision = super().decide_all(views, inboxes)
        return Decision(decision.user, decision.power_w / self.calls)


@pytest.mark.parametrize(("scheme", "method"), [(Peeking, "send_all"), (Remembering, "decide_all")])
def test_a_batch_scheme_that_mixes_stations_is_refused(scheme, method):
    with pytest.raises(RunError, match=f"`{method}` gives another result for that station alone"):
        run({"schemes": [scheme]})


def test_a_batch_scheme_with_messages_by_user_is_refused():
    class ByUser(AllBids):
        rounds = (Round("bids", {"bid": Field(axes=("user",))}),)

    with pytest.raises(InputError, match="field 'bid' is by user or by cell"):
        run({"schemes": [ByUser]})


def test_a_per_station_subclass_of_a_built_in_scheme_gets_its_methods():
    class Halved(Distributed):
        def decide(self, view, inbox):
            decision = super().decide(view, inbox)
            return Decision(decision.user, decision.power_w / 2)

    results = run({"schemes": ["distributed", Halved]}, save_allocations=True)
    whole, half = (results.allocations(name)["power_w"] for name in results.schemes)
    np.testing.assert_allclose(half, whole / 2, rtol=1e-9)
    assert whole.any()


def test_batches_shrink_as_the_network_grows():
    def most(sites):
        keys = {"network.layout": "hex", "network.sites": sites, "schemes": ["reuse-1"]}
        return ResolvedScenario(intercell.load_scenario(keys)).batch_drops

    assert most(1) > most(7) > most(19) == 1


@pytest.mark.parametrize(
    ("key", "flag", "engine", "workers"),
    [
        ("processes", None, "processes", None),
        ("inline", None, "inline", 2),
        ("processes", "inline", "inline", None),
        ("inline", "processes", "processes", None),
    ],
)
def test_the_engine_key_counts_where_no_flag_does(key, flag, engine, workers, monkeypatch):
    monkeypatch.setattr(runner, "cores", lambda: 2)
    job = runner.with_engine(runner.Job(""), intercell.load_scenario({"engine": key}), flag)
    assert (job.connect.__name__, job.workers) == (engine, workers)


def test_a_run_resumes_under_another_engine_key(tmp_path):
    keys = {"schemes": ["reuse-1"], "drops": 2, "slots": 2}
    assert intercell.run(keys | {"engine": "inline"}, out=tmp_path).summary.engine == "inline"
    assert intercell.run(keys, out=tmp_path, resume=True).schemes["reuse-1"].slots == 4
