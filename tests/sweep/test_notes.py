"""What stands under a sweep's table."""

import intercell

KEYS = {"drops": 3, "slots": 2, "radio.subcarriers": 8}


def printed(schemes, vary):
    return " ".join(str(intercell.sweep(KEYS | {"schemes": schemes}, vary, workers=1)).split())


def test_it_names_the_drops_and_models_of_all_points():
    text = printed(["reuse-1"], {"drops": [2, 3], "radio.rate_model": ["shannon", "lte-cqi"]})
    assert "2 to 3 drops a point, rate model shannon or lte-cqi; ± is the 95 % interval" in text
    assert "Gain is over" not in text


def test_a_gain_over_a_weak_baseline_asks_once_for_the_strong_one():
    vary = {"backhaul.delay_ms": [0, 1]}
    weak = printed(["uncoordinated", "benefit"], vary)
    assert "Gain is over the row marked base" in weak
    assert weak.count("Before you credit a gain to messages, try the scheme autonomous") == 1
    assert "the scheme autonomous" not in printed(["autonomous", "benefit"], vary)
