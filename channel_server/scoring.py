"""Rates and violations, from the true gains and from what was really transmitted."""

import math

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.protocol.setup import Setup
from intercell.radio.rates import Air
from intercell.results.records import Scores
from intercell.scenario.radio import Radio
from intercell.solvers.achieved import Network
from intercell.solvers.dual import upper_bound
from intercell.solvers.limited import caps_for

_ROUNDING = 1e-9  # the share by which interference may pass the limit through float rounding


class Scorer:
    def __init__(self, setup: Setup, radio: Radio, users: int) -> None:
        self._setup, self._users = setup, users
        self._air = Air(setup.neighbors)
        self._efficiency = setup.rates.efficiency
        self._bandwidth_hz = radio.subcarrier_bandwidth_hz

    def score(self, gain: Floats, user: Indices, power_w: Floats, fallback: Flags) -> Scores:
        """gain: [slot, user, cell, n]. user, power_w: [slot, cell, n]. fallback: [slot, cell]."""
        setup = self._setup
        signal_w, interference_w, coordinated_w = self._air.receive(gain, user, power_w)
        rate = self._rate_bps(signal_w, interference_w)
        powered = power_w > 0
        over = powered & (coordinated_w > setup.limit_w * (1 + _ROUNDING))
        # A station that has fallen back promises nothing.
        guaranteed = self._rate_bps(signal_w, setup.limit_w) * ~fallback[..., None]
        promised = guaranteed > 0
        by_user = np.bincount(user.ravel() + 1, rate.ravel(), self._users + 1)
        return Scores(
            sum_rate_bps=rate.sum((1, 2)),
            guaranteed_rate_bps=guaranteed.sum(2).sum(1),
            powered=powered.sum((1, 2)),
            violations=over.sum((1, 2)),
            promised=promised.sum((1, 2)),
            broken=(promised & (rate < guaranteed * (1 - _ROUNDING))).sum((1, 2)),
            fallbacks=fallback.sum(1),
            rate_bps=rate,
            promised_bps=guaranteed,
            user_rate_bps=by_user[1:].astype(np.float64),
        )

    def _rate_bps(self, signal_w: Floats, interference_w: Floats | float) -> Floats:
        sinr = signal_w / (self._setup.gap * (self._setup.noise_w + interference_w))
        return self._bandwidth_hz * self._efficiency(sinr)


def true_caps(gain: Floats, user: Indices, setup: Setup) -> Floats:
    """Return the watts [cell, subcarrier] that the neighbors' chosen users allow in one slot."""
    cap, subcarrier = np.full(user.shape, math.inf), np.arange(setup.subcarriers)
    for cell, near in enumerate(setup.neighbors):
        cross = gain[user[cell], :, subcarrier].T[list(near)] * (user[cell] >= 0)
        cap[list(near)] = np.minimum(cap[list(near)], caps_for(cross, setup.allowance_w(cell)))
    return cap


def bound_bps(gain: Floats, serving: Indices, radio: Radio) -> float:
    """Return a sum rate that no allocation of two cells exceeds in one slot."""
    gains = [gain[serving == cell] / radio.noise_w for cell in (0, 1)]
    nats = upper_bound(Network.of(gains, [None, None], radio.gap, radio.power_w))
    return nats * radio.subcarrier_bandwidth_hz / math.log(2)
