"""A placebo: a scheme's own code on messages that say nothing, for no bytes."""

import json

import numpy as np
import pytest

import intercell
from intercell import schemes
from intercell.errors import InputError
from intercell.schemes import COORDINATOR, Decision, Field, Round, Scheme
from intercell.schemes.registry import BUILT_IN
from intercell.signaling.typical import TypicalField
from testbed.planning.resolved import ResolvedScenario
from testbed.running.placebo_pilots import find_typical
from tests.reference import run
from tests.rig import tables

SMALL = {"radio.subcarriers": 6, "network.users_per_cell": 3, "placebos": True}
FAIR = {"scheduler.weights": "proportional-fair", "scheduler.window_slots": 3}
FILES = {"traffic.model": "ftp", "traffic.file_bytes": 600, "traffic.offered_mbps": 1.5}
FILES |= {"traffic.tail_s": 0.02, "slots": 30, "warm_up_slots": 7}
SECTORS = {"network.layout": "hex", "network.sites": 1}


@pytest.fixture(autouse=True)
def few_pilots(monkeypatch):
    monkeypatch.setattr("testbed.running.placebo_pilots._MOST_DROPS", 2)


class Constant(Scheme):
    """Its messages differ by link and element, but never change. Each call draws a number."""

    rounds = (
        Round("plan", {"level": Field("linear"), "cap": schemes.CAP, "on": schemes.FLAG}),
    ) * 2

    def send(self, view, inbox):
        self.random.random()
        n = np.arange(self.setup.subcarriers)
        return {
            cell: {
                "level": 0.1 + (n + view.cell + 2 * cell) % 3 / 3,
                "cap": np.where(n % 2, np.inf, 0.7 * self.setup.equal_power_w),
                "on": n != cell,
            }
            for cell in view.neighbors
        }

    def decide(self, view, inbox):
        power_w = self.setup.equal_power_w * self.random.uniform(0.5, 1)
        for cell, heard in inbox.items():
            power_w = np.minimum(power_w * heard["level"], heard["cap"]) * inbox.sent(cell)["on"]
        return Decision(view.best_user(view.gamma(view.interference()) * power_w), power_w)


class Muting(Scheme):
    """A coordinator that grants powers, and leaves the users to the stations."""

    rounds = (
        Round("up", {"gain": schemes.OWN_GAIN}, "to-coordinator"),
        Round("down", {"on": schemes.FLAG}, "from-coordinator"),
    )

    def send(self, view, inbox):
        return {COORDINATOR: {"gain": view.own_gain}}

    def coordinate(self, inbox):
        return {cell: {"on": np.arange(self.setup.subcarriers) % 2 == cell} for cell in inbox}

    def decide(self, view, inbox):
        power_w = self.setup.equal_power_w * inbox[COORDINATOR]["on"]
        return Decision(view.best_user(view.own_gain), power_w)


def pair(keys, scheme, engine="inline", **options):
    results = run(SMALL | keys | {"schemes": [scheme]}, engine, **options)
    return results, *results.schemes


@pytest.mark.parametrize(
    "keys",
    [
        {},
        FAIR | SECTORS | {"signaling.bits": 4},
        FAIR | {"backhaul.delay_ms": 3, "signaling.period": 2, "slots": 6},
        FAIR | {"link.adaptation": "olla", "link.target_bler": 0.5, "backhaul.delay_ms": 1},
    ],
    ids=["plain", "fair sectors", "late", "link adaptation"],
)
def test_constant_messages_gain_exactly_nothing(keys):
    results, own, placebo = pair(keys, Constant)
    assert placebo == "Constant@placebo=true"
    assert results.schemes[own].sum_rate_bps > 0 < results.schemes[own].signaling.wire_bytes
    assert results.schemes[placebo].signaling.wire_bytes == 0
    assert np.array_equal(*(results.table("users", name)["rate_bps"] for name in (own, placebo)))
    gain = results.gain(own)
    assert (gain.percent, gain.ci95_percent, gain.baseline) == (0, 0, placebo)


@pytest.mark.parametrize("delay_ms", [0, 4])
def test_constant_messages_gain_exactly_nothing_with_files(delay_ms):
    class Once(Constant):
        rounds = Constant.rounds[:1]

    results, own, _ = pair(FAIR | FILES | {"backhaul.delay_ms": delay_ms}, Once)
    assert results.schemes[own].files.count > 20
    assert results.gain(own, "file_geomean_rate").percent == 0


@pytest.mark.parametrize("keys", [{}, FILES, FILES | {"signaling.period": 4, "slots": 32}], ids=str)
def test_a_coordinator_that_grants_no_users_has_a_placebo(keys):
    results, own, placebo = pair(keys | {"backhaul.delay_ms": 2}, Muting)
    assert results.schemes[own].fallback_rate == results.schemes[placebo].fallback_rate
    assert (results.gain(own).percent, results.gain(own).baseline) == (0, placebo)


def test_a_scheme_that_changes_its_inbox_does_not_change_its_placebo():
    class Consuming(Constant):
        def decide(self, view, inbox):
            for heard in inbox.values():
                heard["level"] = heard.pop("level") / 2
            return super().decide(view, inbox)

    results, own, _ = pair({}, Consuming)
    assert results.gain(own).percent == 0


def test_no_value_age_loss_or_idle_flag_gets_through(tmp_path):
    log = tmp_path / "heard.jsonl"

    class Spy(Scheme):
        rounds = (Round("news", {"gain": Field("log", unit="gain")}),)

        def send(self, view, inbox):
            return {cell: {"gain": view.own_gain.max(0)} for cell in view.neighbors}

        def decide(self, view, inbox):
            ((cell, heard),) = inbox.items()
            seen = [heard["gain"].tolist(), inbox.sent(cell)["gain"].tolist(), inbox.age[cell]]
            with log.open("a") as file:
                print(json.dumps([view.slot, view.cell, *seen, len(inbox.idle)]), file=file)
            return self.decide_in_outage(view, inbox)

    keys = SMALL | FILES | {"backhaul": {"delay_ms": 2, "jitter_ms": 2, "loss": 0.6}, "drops": 1}
    scenario = intercell.load_scenario(keys | {"schemes": [Spy]})
    scenario = intercell.load_scenario(scenario, {"schemes": ["Spy@placebo=true"]})
    results = intercell.run(scenario, engine="inline")
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    last_start = max(n for n in range(1, len(lines)) if lines[n][0] < lines[n - 1][0])
    heard = [json.dumps(line[1:]) for line in lines]
    piloted, scored = set(heard[:last_start]), set(heard[last_start:])
    assert len(piloted) > 20
    assert len(scored) == 2
    assert all(json.loads(row)[-2:] == [0, 0] for row in scored)
    assert results.schemes["Spy@placebo=true"].fallback_rate == 0


def test_the_typical_message_is_that_of_the_pilot_drops_alone():
    class Gains(Constant):
        rounds = (Round("news", {"gain": Field("linear", ())}, bits=64),)

        def send(self, view, inbox):
            return {cell: {"gain": view.own_gain.sum()} for cell in view.neighbors}

        decide = Scheme.decide_in_outage

    keys = SMALL | {"schemes": [Gains], "slots": 4}
    resolved = ResolvedScenario(intercell.load_scenario(keys))
    messages = find_typical(resolved, "Gains@placebo=true")
    for message in messages:
        cell, pilots = message.link[1], [resolved.channel.drop(n) for n in (-1, -2)]
        sums = [drop.gains(0, 4)[:, drop.serving == cell, cell].sum() / 4 for drop in pilots]
        assert message.fields["gain"].array == pytest.approx(np.mean(sums), rel=1e-9)
    assert {message.link for message in messages} == {(0, 0, 1), (0, 1, 0)}


def test_each_scale_has_its_own_typical_value():
    samples = [np.array([0.0, 1, np.inf]), np.array([1.0, 1, np.inf]), np.array([8.0, 0])]
    assert TypicalField.of("log", samples).array.tolist() == [1, 1, np.inf]
    assert TypicalField.of("linear", [sample[:2] for sample in samples]).array[0] == 3


def test_fields_by_user_follow_the_users_of_each_drop():
    class ByUser(Scheme):
        rounds = (Round("users", {"gain": schemes.OWN_GAIN, "best": schemes.USER}),)

        def send(self, view, inbox):
            message = {"gain": view.own_gain, "best": view.own_gain.argmax(0)}
            return dict.fromkeys(view.neighbors, message)

        def decide(self, view, inbox):
            for cell, heard in inbox.items():
                assert len(heard["gain"]) == self.setup.users[cell]
                assert np.isfinite(schemes.of_user(heard["gain"], heard["best"])).all()
            return self.decide_in_outage(view, inbox)

    results, _, placebo = pair({"drops": 12, "slots": 1, "network.attach": "strongest"}, ByUser)
    users = results.table("users", placebo)
    assert len({*np.bincount(2 * users["drop"] + users["cell"])}) > 2


@pytest.mark.parametrize(
    "keys", [{}, FAIR | FILES | {"backhaul.delay_ms": 2}], ids=["full", "files"]
)
def test_placebos_change_no_other_row_and_send_nothing(keys):
    keys = SMALL | keys | {"schemes": sorted({*BUILT_IN} - {"exhaustive", "abs"}), "drops": 1}
    plain, with_them = run(keys | {"placebos": False}), run(keys)
    added = with_them.schemes.keys() - plain.schemes.keys()
    talking = ["distributed", "distributed-aware", "distributed-safe"]
    talking += ["benefit", "gradient", "pricing", "rntp", "slow-prices"]
    assert added == {f"{name}@placebo=true" for name in talking}
    for name in added:
        assert (
            with_them.schemes[name].signaling.messages == 0 < with_them.schemes[name].sum_rate_bps
        )
    for name, scheme in plain.schemes.items():
        assert with_them.schemes[name].signaling == scheme.signaling
        assert with_them.schemes[name].warnings == scheme.warnings
        assert np.array_equal(*(r.table("users", name)["rate_bps"] for r in (plain, with_them)))
    assert "No placebo for centralized, centralized-literal, joint, wmmse: a grant" in str(
        with_them
    )


@pytest.mark.parametrize(
    ("reference", "words"),
    [
        ("centralized@placebo=true", "no placebo.*grants users"),
        ("reuse-1@placebo=true", "no placebo.*sends nothing"),
        ("benefit@placebo=2", "placebo: must be a boolean"),
    ],
)
def test_a_placebo_with_no_meaning_is_refused(reference, words):
    with pytest.raises(InputError, match=words):
        run({"schemes": [reference]})


def test_a_variant_can_be_a_placebo_and_a_schemes_own_option_keeps_its_name():
    class Older(Scheme):
        class Options(schemes.Options):
            placebo: bool = False

        def decide(self, view, inbox):
            decision = self.decide_in_outage(view, inbox)
            return Decision(decision.user, decision.power_w * (not self.options.placebo))

    keys = {"variants.dummy": {"scheme": "benefit", "placebo": True}, "placebos": False}
    results = run(SMALL | keys | {"schemes": [Older, "Older@placebo=true", "dummy"]})
    assert results.schemes["Older@placebo=true"].sum_rate_bps == 0
    assert results.schemes["dummy"].signaling.messages == 0


def test_on_a_trace_a_note_says_where_the_typical_messages_come_from(tmp_path):
    gain = np.random.default_rng(0).exponential(1e-12, (30, 4, 2, 6))
    np.savez(tmp_path / "t.npz", gain=gain, serving=[0, 0, 1, 1])
    keys = {"channel.trace": tmp_path / "t.npz", "backhaul.delay_ms": 2}
    results, own, placebo = pair(keys, "benefit")
    assert results.schemes[own].slots == results.schemes[placebo].slots == 28
    assert any("from the trace" in note for note in results.schemes[placebo].warnings)


@pytest.mark.slow
def test_processes_workers_sweeps_and_a_resume_give_the_same_placebo(rig, monkeypatch):
    monkeypatch.undo()
    keys = SMALL | FAIR | FILES | {"backhaul.delay_ms": 2, "drops": 2, "placebos": False}
    keys["schemes"] = ["gradient", "distributed@period=2", "pricing"]
    inline = run(keys | {"placebos": True})
    rig.run(keys, "--placebos").ends_with(0, "gradient@placebo=true")
    assert tables(rig.out) == tables(inline.folder)
    assert tables(run(keys | {"placebos": True}, workers=2).folder) == tables(inline.folder)
    rig.start("run", "--resume", "--out", rig.out).ends_with(0, "already complete")
    swept = intercell.sweep(keys | {"placebos": True}, {"seed": [1, 2]}).frame()
    assert swept["sum_rate_bps"][:6].tolist() == inline.frame()["sum_rate_bps"].tolist()
