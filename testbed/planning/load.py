"""How hard traffic loads the cells under `reuse-1`: a queueing model on pilot drops' gains."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from intercell.arrays import Floats
from intercell.errors import InputError
from intercell.radio.channel import Channel
from intercell.scenario import Scenario, limits
from intercell.solvers.rate_models import RATE_MODELS

FIRST_PILOTS = range(-4, 0)

_SAMPLES, _MOST_SLOTS, _SLOTS_APART = 100, 16, 50  # of each link's fading
_QUANTILES = 16  # that stand for the samples of a user's own gain
_ITERATIONS = 12
_NEARLY_ALL = 0.97  # of the cells that can be busy: nearer to it, the load has no useful bound


class Load(NamedTuple):
    """A cell's queue."""

    share: float  # ρ: the share of the time that its files need
    file_s: float  # S: a file's time when it has the cell alone, weighted by that time
    least_share: float  # ρ if there were no interference, and each subcarrier had its best user


class QueueModel:
    """The cells of some drops. Each interferes for the share of the time that it is busy.

    `slowness` is a factor on every file's time, for all that the model leaves out.
    """

    def __init__(self, scenario: Scenario, channel: Channel, numbers: Iterable[int]) -> None:
        radio, link = scenario.radio, scenario.link
        self._radio, self._traffic, self._cells = radio, scenario.traffic, channel.cells
        self._band_hz = channel.subcarriers * radio.subcarrier_bandwidth_hz * (1 - link.overhead)
        self._band_hz *= 1 - link.target_bler * link.olla
        self._rates, self.slowness = RATE_MODELS[radio.rate_model], 1.0
        # [drop, user], [drop, user, quantile], [drop, user, cell] and [drop, cell].
        serving, self._signal_w, self._others_w, self._most_bps = (
            np.array(part)
            for part in zip(*(self._of_drop(channel, n) for n in numbers), strict=True)
        )
        self._station = serving + channel.cells * np.arange(len(serving))[:, None]

    def _of_drop(self, channel: Channel, number: int) -> tuple[Floats, ...]:
        drop, radio = channel.drop(number), self._radio
        count = min(math.ceil(_SAMPLES / channel.subcarriers), _MOST_SLOTS)
        slots = [n * _SLOTS_APART % (channel.trace_slots or limits.SLOTS) for n in range(count)]
        gain = np.concatenate([drop.gains(slot, 1)[0] for slot in slots], axis=2)
        equal_w = np.array(channel.budgets_w) / channel.subcarriers
        serving = drop.serving
        signal_w = gain[np.arange(len(serving)), serving] * equal_w[serving, None]
        others_w = gain.mean(2) * equal_w * (serving[:, None] != np.arange(channel.cells))
        best_w = np.zeros((channel.cells, gain.shape[2]))
        np.maximum.at(best_w, serving, signal_w)
        most_bps = self._rate_bps(best_w / (radio.gap * radio.noise_w))
        ranks = ((np.arange(_QUANTILES) + 0.5) / _QUANTILES * gain.shape[2]).astype(int)
        return serving, np.sort(signal_w)[:, ranks], others_w, most_bps  # type: ignore[return-value]

    def _rate_bps(self, sinr: Floats) -> Floats:
        rate_bps: Floats = self._band_hz * self._rates.efficiency(sinr).mean(-1)
        return rate_bps

    def _by_cell(self, values: Floats) -> Floats:
        """Return [drop, cell] the sum of values [drop, user]."""
        sums = np.bincount(self._station.ravel(), values.ravel(), self._most_bps.size)
        return sums.reshape(self._most_bps.shape).astype(np.float64)

    def _solved(self, user_bps: Floats | float) -> tuple[Floats, Floats]:
        """Return ρ [drop, cell] and the seconds a bit [drop, user], if each user gets so much."""
        radio, share = self._radio, np.zeros(self._most_bps.shape)
        # A file that would take longer is dropped, and a user out of reach takes no time.
        least_bps = 8 * self._traffic.file_bytes / self._traffic.drop_after_s
        for _ in range(_ITERATIONS):
            others_w = np.einsum("dkc,dc->dk", self._others_w, np.minimum(share, 1.0))
            sinr = self._signal_w / (radio.gap * (radio.noise_w + others_w[..., None]))
            rate_bps = self._rate_bps(sinr) / self.slowness
            bit_s = (rate_bps > 0) / np.maximum(rate_bps, least_bps)
            share = self._by_cell(user_bps * bit_s)
        return share, bit_s

    def _user_bps(self, offered_mbps: float) -> float:
        return float(offered_mbps * 1e6 * self._cells / self._station.shape[1])

    def _utilization(self, user_bps: Floats | float) -> float:
        return float(np.minimum(self._solved(user_bps)[0], 1.0).mean())

    def load(self, offered_mbps: float) -> Load:
        """Return each figure's median over the users who can be reached, of their cells."""
        share, bit_s = self._solved(user_bps := self._user_bps(offered_mbps))
        if not len(station := self._station[bit_s > 0]):
            return Load(0.0, 0.0, 0.0)
        squares = self._by_cell(8 * self._traffic.file_bytes * user_bps * bit_s**2).take(station)
        offered_bps = self._by_cell(np.full(bit_s.shape, user_bps)).take(station)
        own = share.take(station)
        figures = (own, squares / own, offered_bps / self._most_bps.take(station))
        return Load(*np.median(figures, axis=1).tolist())

    def luck(self, offered_mbps: float, seconds: float) -> Floats:
        """Return [drop, user] random arrivals in so long a time, over their mean."""
        files = self._user_bps(offered_mbps) * seconds / (8 * self._traffic.file_bytes)
        luck: Floats = np.random.default_rng(0).poisson(files, self._station.shape) / files
        return luck

    def offered_mbps(self, utilization: float, luck: Floats | float = 1.0) -> float:
        """Return the load at which cells are that busy, or raise an InputError if none is."""
        most = self._utilization(1e30)
        if utilization > _NEARLY_ALL * most:
            why = f"only {100 * most:.0f} % of the cells have a user whom they can reach"
            raise InputError(
                f"traffic.utilization: no load reaches {utilization:g}, since "
                + (why if most < 1 else "queues would have to grow without end in every cell")
                + (
                    f"; ask for at most {math.floor(100 * _NEARLY_ALL * most) / 100}"
                    if most
                    else ""
                )
            )
        return _root(
            lambda mbps: self._utilization(self._user_bps(mbps) * luck) - utilization, 1e-9, 1e6
        )

    def fit_slowness(self, user_bps: Floats, utilization: float) -> None:
        """Set it so that these bit/s [drop, user] keep the cells that busy."""

        def excess(slowness: float) -> float:
            self.slowness = slowness
            return self._utilization(user_bps) - utilization

        self.slowness = _root(excess, 1e-2, 1e3)


def _root(rising: Callable[[float], float], least: float, most: float) -> float:
    """Return where it passes zero, to three digits, or else the nearer end."""
    from scipy.optimize import brentq  # slow to import

    if rising(least) >= 0 or rising(most) <= 0:
        return least if rising(least) >= 0 else most
    found = brentq(lambda x: rising(math.exp(x)), math.log(least), math.log(most), xtol=1e-3)
    return float(f"{math.exp(found):.3g}")
