"""Measurements that work alike in every release. As a script, it prints one of them as JSON."""

import json
import sys
import time
from typing import Any

import intercell


def slot_us(scheme: str, keys: dict[str, Any]) -> float:
    """Return the CPU time of an inline run over its drops and slots, those of the warm-up too.

    That includes drawing the drops and writing the results, but no import and no report.
    """
    intercell.run({"schemes": [scheme], "drops": 2, "slots": 1}, engine="inline")
    began = time.process_time()
    results = intercell.run(keys | {"schemes": [scheme]}, engine="inline")
    seconds, (figures,) = time.process_time() - began, results.schemes.values()
    return seconds / (figures.slots + keys["drops"] * figures.warm_up_slots) * 1e6


def process_slot_us(scheme: str, drops: int, slots: int) -> float:
    """Return the wall time of a drop's slot in the default scenario, less that of the start."""
    seconds = []
    for size in ({"drops": 2, "slots": 1},) * 2 + ({"drops": drops, "slots": slots},):
        began = time.perf_counter()  # the first run pays for the imports
        intercell.run({"schemes": [scheme], **size})
        seconds.append(time.perf_counter() - began)
    return (seconds[2] - seconds[1]) / (drops * slots) * 1e6


if __name__ == "__main__":
    function, arguments = json.loads(sys.argv[1])
    print(json.dumps(globals()[function](*arguments)))
