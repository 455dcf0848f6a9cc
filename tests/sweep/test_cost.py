"""The sweep of what information exchange costs, and its figures."""

from importlib.resources import files

import pytest

import intercell


@pytest.fixture(scope="module")
def swept():
    template = intercell.load_scenario(str(files("testbed") / "templates/cost.toml"), {"drops": 2})
    return intercell.sweep(intercell.load_scenario(template, {"slots": 1}), workers=1)


def test_only_the_centralized_schemes_bytes_grow_with_the_users(swept):
    frame = swept.frame().query("`signaling.bits` == 32 and `radio.subcarriers` == 50")
    sizes = frame.groupby("scheme")["wire_bytes_per_slot"].agg(list)
    assert sizes["distributed"] == sizes["distributed-aware"] == [414] * 3
    assert sizes["centralized"] == [2058, 6882, 26_108]


def test_the_bytes_come_second_and_on_a_logarithmic_axis(swept):
    assert list(swept._charts())[:3] == ["sum-rate", "signaling", "frontier"]
    assert {axes.get_yscale() for axes in swept.figure("signaling").axes} == {"log"}


def test_the_frontier_names_its_points(swept):
    for axes in swept.figure("frontier").axes:
        assert {text.get_text() for text in axes.texts} == {"2", "8", "32"}
