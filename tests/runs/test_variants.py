"""One scheme at several settings in one run."""

from pathlib import Path

import numpy as np
import pytest

import intercell
import testbed
from intercell import InputError, sweep
from tests.reference import run

AUCTION = Path(__file__).parents[2] / "examples" / "auction.py"
OWN = {"signaling.bits": 5, "backhaul.delay_ms": 2, "radio.interference_limit_db": 20}


def figures(scheme):
    return scheme.sum_rate_bps, scheme.signaling, scheme.interference_limit_db, scheme.bits


@pytest.mark.parametrize("engine", ["inline", "processes"])
def test_a_variant_gives_what_a_run_with_its_settings_gives(engine):
    short = "distributed@bits=5@backhaul.delay_ms=2@interference_limit_db=20"
    keys = {f"variants.Own.{key}": value for key, value in OWN.items()}
    keys |= {"variants.own.scheme": "distributed", "variants.sale.scheme": AUCTION}
    keys["schemes"] = ["distributed", "own", short, "sale", f"{AUCTION}@bits=3", "pricing@rounds=3"]
    found = run(keys, engine, save_allocations=True)
    assert list(found.schemes)[1:5] == ["own", short, "sale", "auction@bits=3"]
    for label, name, changes in [
        ("distributed", "distributed", {}),
        ("own", "distributed", OWN),
        (short, "distributed", OWN),
        ("sale", AUCTION, {}),
        ("auction@bits=3", AUCTION, {"signaling.bits": 3}),
        ("pricing@rounds=3", "pricing", {"options.pricing.rounds": 3}),
    ]:
        (alone,) = run(changes | {"schemes": [name]}).schemes.values()
        assert figures(found.schemes[label]) == figures(alone)
        assert found.allocations(label)["user"].shape == (10, 2, 50)
    again = testbed.run(found.scenario, engine="inline")
    assert [*map(figures, again.schemes.values())] == [*map(figures, found.schemes.values())]


def test_variants_join_the_default_schemes_and_find_files_beside_their_scenario(tmp_path):
    (tmp_path / "mine.py").write_text(AUCTION.read_text())
    (tmp_path / "s.toml").write_text('[variants.coarse]\nscheme = "mine.py"\nsignaling.bits = 2\n')
    scenario = intercell.load_scenario(tmp_path / "s.toml")
    assert scenario.schemes == [*intercell.load_scenario().schemes, "coarse"]
    assert scenario.scheme_files == [str(tmp_path / "mine.py")]


def test_a_sweep_can_vary_a_variants_key():
    keys = {"schemes": ["benefit", "v"], "variants.v.scheme": "benefit", "drops": 1, "slots": 1}
    rows = sweep(keys, {"variants.v.signaling.bits": [2, 8]}, workers=1).frame().to_dict("records")
    assert [row["bits"] for row in rows] == [4, 2, 4, 8]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"variants.v.bits": 2}, r"variants\.v\.bits: unknown key; did you mean 'signaling\.bits'"),
        ({"variants.v.signaling.bits": 40}, r"variants\.v\.signaling\.bits: must be 1 to 32"),
        ({"variants.v.radio.power_dbm": 3}, r"variants\.v\.radio\.power_dbm: .* share the air"),
        ({"variants.v.options.turns": 3}, r"variants\.v\.options\.turns: unknown key"),
        ({"variants.v.scheme": "benfit"}, r"variants\.v\.scheme: .*did you mean 'benefit'"),
        ({"variants.joint.scheme": "benefit"}, r"variants\.joint: that is a scheme's name"),
        ({"variants.a/b.scheme": "benefit"}, "a label is"),
        ({"options.v.rounds": 2}, r"go in variants\.v\.options"),
        ({"schemes": ["vv"]}, "did you mean 'v'"),
        ({"schemes": ["benefit@bits"]}, "NAME@KEY=VALUE"),
        ({"schemes": ["benefit@bit=2"]}, r"'benefit@bit=2': options\.bit: unknown key"),
        ({"schemes": ["benefit@loss=2"]}, r"'benefit@loss=2': backhaul\.loss"),
    ],
)
def test_a_faulty_variant_is_refused_by_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        run({"variants.v.scheme": "benefit"} | keys)


def test_the_default_schemes_are_scored_on_all_slots_of_a_trace(tmp_path):
    gain = np.random.default_rng(0).exponential(1e-12, (20, 2, 2, 2))
    np.savez(tmp_path / "t.npz", gain=gain, serving=[0, 1])
    assert "autonomous" in intercell.load_scenario().schemes
    assert {s.slots for s in run({"channel.trace": tmp_path / "t.npz"}).schemes.values()} == {20}
