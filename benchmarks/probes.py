"""Measurements that work alike in every release. As a script, it prints one of them as JSON."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import intercell
import testbed

BLOCK = 32  # the most slots that are faded or scored at once
ENOUGH = "the stopwatch has stopped"
STOPWATCH = """
import time
from intercell.schemes import registry

class Stopwatch(registry.load({scheme!r}).scheme):
    played = 0

    def decide(self, view, inbox):
        if view.cell == 0 and self.played in ({first}, {last}):
            with open({log!r}, "a") as log:
                print(time.perf_counter(), file=log)
            if {stops} and self.played == {last}:
                raise RuntimeError({enough!r})
        self.played += 1
        return super().decide(view, inbox)
"""
RECORDER = """
import numpy as np
from intercell.schemes.joint import Joint

class Recorder(Joint):
    def decide(self, view, inbox):
        if view.slot >= 0:
            np.savez({folder!r} + f"/{{view.slot}}-{{view.cell}}", view.gain, view.weight)
        return super().decide(view, inbox)
"""


def slot_us(
    scheme: str, keys: dict[str, Any], slots: int, skip: int = 0, engine: str = "inline"
) -> float:
    """Return the wall time of a slot, with its fading, signaling and scoring.

    One station reads the clock after `skip` slots of a drop, warm-up included, and again `slots`
    later. That leaves out the start and the end of a run, and needs no clock of the release's own.
    """
    # The last block must be a whole one too.
    keys = {"drops": 1, **keys, "slots": skip + slots + BLOCK}
    with tempfile.TemporaryDirectory() as folder:
        code, log = Path(folder, "stopwatch.py"), Path(folder, "times.txt")
        span = {"first": skip, "last": skip + slots, "stops": keys["drops"] == 1}
        code.write_text(STOPWATCH.format(scheme=scheme, log=str(log), enough=ENOUGH, **span))
        try:
            testbed.run(_scenario(keys, code), engine=engine)
        except intercell.RunError as error:
            if ENOUGH not in str(error):
                raise
        began, ended = np.loadtxt(log).reshape(keys["drops"], 2).T
    return float(np.mean(ended - began)) / slots * 1e6


def record_joint(keys: dict[str, Any], slots: list[int], path: str) -> list[float]:
    """Save the gains and weights of some slots of a run of `joint`, and return its objectives."""
    with tempfile.TemporaryDirectory() as folder:
        code = Path(folder, "recorder.py")
        code.write_text(RECORDER.format(folder=folder))
        scenario = _scenario(keys | {"drops": 1, "slots": max(slots) + 1}, code)
        results = testbed.run(scenario, engine="inline", save_allocations=True)
        power_w = results.allocations("recorder")["power_w"][slots]
        gains, weights = [], []
        for slot in slots:
            files = (Path(folder, f"{slot}-{cell}.npz") for cell in range(power_w.shape[1]))
            gain, weight = zip(*(np.load(file).values() for file in files), strict=True)
            gains.append(np.concatenate(gain))
            weights.append(np.concatenate(weight))
    serving, radio = np.repeat(np.arange(len(gain)), [*map(len, gain)]), scenario.radio
    watts = [radio.power_w, radio.noise_w]
    np.savez(path, gains=gains, weights=weights, serving=serving, watts=watts)
    return [
        _objective(*slot, serving, radio.noise_w)
        for slot in zip(gains, weights, power_w, strict=True)
    ]


def replay_joint(path: str) -> list[float]:
    """Return the objectives of `joint` on recorded slots, one by one.

    For release 1.0.0, which carries nothing from slot to slot, that is the same as in a run.
    """
    saved, found = np.load(path), []
    serving, (budget_w, noise_w) = saved["serving"], saved["watts"].tolist()
    for gain, weight in zip(saved["gains"], saved["weights"], strict=True):
        answer = intercell.allocate(
            gain, serving, "joint", power_w=budget_w, noise_w=noise_w, weight=weight
        )
        found.append(_objective(gain, weight, answer.power_w, serving, noise_w))
    return found


def _objective(
    gain: np.ndarray, weight: np.ndarray, power_w: np.ndarray, serving: np.ndarray, noise_w: float
) -> float:
    """Return the weighted sum rate at these powers, with each subcarrier given to its best user."""
    received, own = gain * power_w, serving[:, None] == np.arange(len(power_w))
    signal, interference = ((received * mask[:, :, None]).sum(1) for mask in (own, ~own))
    rate = weight[:, None] * np.log2(1 + signal / (noise_w + interference))
    return float(sum(rate[members].max(0).sum() for members in own.T))


def _scenario(keys: dict[str, Any], code: Path) -> Any:
    return intercell.load_scenario(None, keys | {"schemes": [str(code)]})


if __name__ == "__main__":
    function, arguments, options = json.loads(sys.argv[1])
    print(json.dumps(globals()[function](*arguments, **options)))
