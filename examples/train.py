"""Train learned.py with messages and without, and set both beside their rivals on unseen drops.

`train.py [FOLDER [GENERATIONS [DROPS]]]` leaves the scheme and its weights in FOLDER.
"""

import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import learned
import numpy as np

import intercell

FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else "results/train")
GENERATIONS = int(sys.argv[2]) if len(sys.argv) > 2 else 250
DROPS = int(sys.argv[3]) if len(sys.argv) > 3 else 50  # of the comparison
PAIRS, NOISE, STEP = 16, 0.15, 0.08
SILENT = ["uncoordinated", "reuse-1", "reuse-hard", "reuse-soft", "iterative-waterfilling"]
SILENT += ["autonomous"]


def score(env, weights, talks, seed):
    """Return the mean reward of one drop's scored slots."""
    seen, _ = env.reset(seed=seed)
    scored = []
    while env.agents:
        actions = {agent: learned.action_of(weights, talks, seen[agent]) for agent in env.agents}
        seen, rewards, _, _, infos = env.step(actions)
        if infos["station_0"]["scored"]:
            scored.append(rewards["station_0"])
    return np.mean(scored)


def train(talks):
    """An evolution strategy: it needs no gradient through the codec, so it can learn messages."""
    sizes = {"subbands": learned.SUBBANDS, "message_values": learned.SUBBANDS}
    # The channel moves slowly and the policy has no memory, so new drops teach more than new slots.
    env = intercell.parallel_env({"slots": 1}, **sizes)
    random = np.random.default_rng(0)
    weights, momentum = random.normal(0, 0.5, learned.WEIGHTS), 0.0
    for generation in range(GENERATIONS):
        noise = random.normal(0, NOISE, (PAIRS, learned.WEIGHTS))
        # The two of a pair meet the same drop, so its luck cancels.
        up, down = np.transpose(
            [
                [score(env, weights + sign * change, talks, seed) for sign in (1, -1)]
                for change, seed in zip(noise, random.integers(2**63, size=PAIRS), strict=True)
            ]
        )
        slope = (up - down) @ noise / (np.linalg.norm(up - down) * NOISE + 1e-12)
        momentum = 0.8 * momentum + 0.2 * slope
        weights = weights + STEP * (1 - generation / GENERATIONS) * momentum
        if generation % 50 == 0:
            print(f"talks={talks}, generation {generation}: {up.mean():.2f} bit/s/Hz", flush=True)
    return weights


def compare(scheme):
    """Print the gains on the default scenario, whose drops no training episode had."""
    schemes = [*SILENT, "gradient", f"{scheme}@talks=false", str(scheme)]
    results = intercell.run({"schemes": schemes, "drops": DROPS}, engine="inline", workers=2)
    strongest = max(SILENT, key=lambda name: results.schemes[name].sum_rate_bps)
    rivals = list(dict.fromkeys(["reuse-hard", strongest, "gradient"]))
    print(f"\nThe strongest built-in scheme that sends nothing is {strongest}.\n")
    print("| Scheme | Mbit/s | Wire bytes a slot |", *(f"Over `{name}` |" for name in rivals))
    print("|---" * (3 + len(rivals)) + "|")
    for name in [*rivals, "learned@talks=false", "learned"]:
        own, gains = results.schemes[name], [results.gain(name, over=rival) for rival in rivals]
        rate = f"{own.sum_rate_bps / 1e6:.1f} ± {own.sum_rate_ci95_bps / 1e6:.1f}"
        texts = [f"{gain.percent:+.1f} ± {gain.ci95_percent:.1f} % |" for gain in gains]
        cells = ["|" if rival == name else text for rival, text in zip(rivals, texts, strict=True)]
        print(f"| `{name}` | {rate} | {own.wire_bytes_per_slot:.0f} |", *cells)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        silent, talking = pool.map(train, [False, True])
    FOLDER.mkdir(parents=True, exist_ok=True)
    np.savez(FOLDER / "weights.npz", silent=silent, talking=talking)
    compare(shutil.copy(learned.__file__, FOLDER))
