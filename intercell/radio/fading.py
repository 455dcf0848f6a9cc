"""Fast fading. Any range of slots is computed directly, with the same bits however it is cut.

Each kind is built on `mean_gain` [user, cell], and its `gains(first, count)` returns linear power
gains [slot, user, cell, subcarrier] with that mean. Links fade independently of each other.
For a combiner, `fill_amplitudes(slot, links, out)` writes the complex coefficients behind a slot's
gains into out [user, real or imaginary part, cell, subcarrier]. In `links` [user, cell], a link is
user · cells + cell.
"""

import copy
import math
import tomllib
from collections.abc import Sequence
from functools import cached_property
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from intercell.arrays import Floats, Indices
from intercell.radio.path_loss import LIGHT_M_PER_S

_TURN = 2**32  # phases are 32-bit fractions of a turn
_TAP_SCALE = 2.0**18
_RESPONSE_SCALE = 2.0**24
_GROUP = 32_768  # sinusoids drawn together; another size would draw other channels
_BLOCK = 32_768  # values worked on at once, so that temporaries stay in the processor's cache


def delay_profile(name: str, delay_spread_ns: float) -> tuple[Floats, Floats]:
    """Return a profile's delays in s and its linear powers, which sum to 1; both [tap]."""
    profiles = tomllib.loads((files("intercell.radio") / "tap_profiles.toml").read_text())
    scaled = name in profiles["scaled"]
    delay, power_db = np.array(profiles["scaled" if scaled else "fixed"][name]).T
    power = 10 ** (power_db / 10)
    return delay * (delay_spread_ns if scaled else 1.0) * 1e-9, power / power.sum()


def doppler_hz(speed_kmh: float, carrier_ghz: float) -> float:
    """Return the greatest Doppler shift, f_d = v·f / c."""
    return speed_kmh / 3.6 * carrier_ghz * 1e9 / LIGHT_M_PER_S


def sinusoids_per_tap(power: Floats) -> int:
    """Return S for a profile's linear powers [tap].

    A gain's variance, and its correlations, fall short of Rayleigh's by up to Σp²/S. Our choice
    keeps that under 1/80, so a profile with few strong taps gets more sinusoids.
    """
    return max(8, int(np.ceil(80 * np.sum(power**2))))


def tap_response(delay_s: Floats, power: Floats, frequency_hz: Floats) -> NDArray[np.complex128]:
    """Return each tap's part of the frequency response, √p·exp(−j2π·f·τ), [tap, subcarrier]."""
    rotation = np.exp(-2j * np.pi * np.outer(delay_s, frequency_hz))
    return np.asarray(np.sqrt(power)[:, None] * rotation, dtype=np.complex128)


class NoFading:
    """The mean gain in every slot and subcarrier, as a read-only view that takes no memory.

    Each link has a random phase that never changes, as a path from one direction has.
    """

    def __init__(self, mean_gain: Floats, subcarriers: int, rng: np.random.Generator) -> None:
        self._mean_gain = mean_gain
        self._turns = rng.random(mean_gain.shape)
        self._shape = (*mean_gain.shape, subcarriers)

    def fill_amplitudes(self, slot: int, links: Indices, out: Floats) -> None:
        _fill_polar(self._mean_gain.take(links[..., None]), self._turns.take(links[..., None]), out)

    def gains(self, first: int, count: int) -> Floats:
        return np.broadcast_to(self._mean_gain[..., None], (count, *self._shape))


class IndependentFading:
    """Rayleigh fading that is independent over slots and subcarriers: gain = −mean·ln(1 − U)."""

    def __init__(self, mean_gain: Floats, subcarriers: int, rng: np.random.Generator) -> None:
        self._mean_gain = mean_gain
        self._subcarriers = subcarriers
        self._seed = np.random.SeedSequence(rng.integers(2**63, size=2).tolist())
        self._phase_seed = np.random.SeedSequence(rng.integers(2**63, size=2).tolist())

    def gains(self, first: int, count: int) -> Floats:
        gain = self._uniform(self._seed, first, count)
        np.subtract(1, gain, out=gain)
        np.log(gain, out=gain)
        gain *= -self._mean_gain[..., None]
        return gain

    def fill_amplitudes(self, slot: int, links: Indices, out: Floats) -> None:
        drawn = self.gains(slot, 1), self._uniform(self._phase_seed, slot, 1)
        gain, turns = (values.reshape(-1, self._subcarriers)[links] for values in drawn)
        _fill_polar(gain, turns, out)

    def _uniform(self, seed: np.random.SeedSequence, first: int, count: int) -> Floats:
        # A uniform draw takes exactly one step of the generator, so it can jump to any slot.
        bits = np.random.PCG64(seed)
        bits.advance(int(first) * self._mean_gain.size * self._subcarriers % 2**128)
        return np.random.Generator(bits).random((count, *self._mean_gain.shape, self._subcarriers))


class TapFading:
    """Rayleigh fading on a tapped delay line, each tap a sum of sinusoids (Clarke's model).

        h(t) = Σ_s exp(j·(2π·f_d·t·cos α_s + φ_s)) / √S
        gain(t, f) = mean·|Σ_taps h(t)·response(f)|²

    Phases φ are uniform. Angle α_s is uniform in the s-th of S equal parts of (0, π), so a tap's
    autocorrelation is J0(2π·f_d·τ) exactly over the ensemble, and nearly so along one link.

    `response` is from `tap_response`, `sinusoids` is S, and `doppler_per_slot` is f_d times the
    length of a slot. The fading repeats after 2³² slots, which is more than a drop may have.
    """

    def __init__(
        self,
        mean_gain: Floats,
        response: NDArray[np.complex128],
        sinusoids: int,
        doppler_per_slot: float,
        rng: np.random.Generator,
    ) -> None:
        taps, subcarriers = response.shape
        self._shape = (*mean_gain.shape, subcarriers)
        self._scale = mean_gain.reshape(-1, 1) / (sinusoids * (_TAP_SCALE * _RESPONSE_SCALE) ** 2)
        # Whole numbers whose products sum to under 2⁵³ make the matrix products exact, so their
        # bits depend on neither the shapes, nor the BLAS, nor its threads.
        whole = np.round(response * _RESPONSE_SCALE)
        # [real or imaginary part, the taps' real and then imaginary parts, subcarrier]
        self._response = np.array(
            [np.vstack([whole.real, -whole.imag]), np.vstack([whole.imag, whole.real])]
        )
        self._sinusoids = (sinusoids, taps)
        self._doppler_per_slot = doppler_per_slot
        self._rng = rng

    @cached_property
    def _tables(self) -> NDArray[np.uint32]:
        """Each sinusoid's phase at slot 0, and its step per slot: [2, link, sinusoid, tap]."""
        return self._draw_into(np.empty((2, len(self._scale), *self._sinusoids), np.uint32))

    def _draw_into(self, tables: NDArray[np.uint32]) -> NDArray[np.uint32]:
        sinusoids, taps = self._sinusoids
        rng = copy.deepcopy(self._rng)
        links = _GROUP // (sinusoids * taps)
        for start in range(0, len(self._scale), links):
            group = tables[:, start : start + links].swapaxes(1, 2)
            group[0], group[1] = _sinusoids(group.shape[1:], self._doppler_per_slot, rng)
        return tables

    @staticmethod
    def joined(drops: Sequence["TapFading"]) -> "TapFading":
        """Return one that has the links of all, in their order. They share a delay profile.

        The tables are most of a batch's memory, so each drop's become a part of the whole.
        """
        if len(drops) == 1:
            return drops[0]
        whole, links = copy.copy(drops[0]), len(drops[0]._scale)
        whole._scale = np.concatenate([drop._scale for drop in drops])
        whole._shape = (len(drops) * whole._shape[0], *whole._shape[1:])
        whole._tables = np.empty((2, len(whole._scale), *whole._sinusoids), np.uint32)
        for place, drop in enumerate(drops):
            drop._tables = drop._draw_into(whole._tables[:, place * links : (place + 1) * links])
        return whole

    def gains(self, first: int, count: int) -> Floats:
        gain = np.empty((count, *self._shape))
        links = np.arange(len(self._scale))
        for place in range(count):
            gain[place] = self.link_gains(first + place, links).reshape(self._shape)
        return gain

    def link_gains(self, slot: int, links: Indices) -> Floats:
        """Return the gains [link, subcarrier] of some links. A link is user · cells + cell."""
        gain = np.empty((len(links), self._shape[-1]))
        at_once = _BLOCK // max(math.prod(self._sinusoids), self._shape[-1]) + 1
        for start in range(0, len(links), at_once):
            some = links[start : start + at_once]
            power = gain[start : start + at_once]
            parts = self._taps(slot, some) @ self._response
            parts *= parts
            np.add(parts[0], parts[1], out=power)
            power *= self._scale.take(some, 0)
        return gain

    def fill_amplitudes(self, slot: int, links: Indices, out: Floats) -> None:
        at_once = _BLOCK // (links.shape[1] * max(math.prod(self._sinusoids), self._shape[-1])) + 1
        for start in range(0, len(links), at_once):
            some = links[start : start + at_once]
            parts = (self._taps(slot, some.ravel()) @ self._response).reshape(2, *some.shape, -1)
            amplitude = np.sqrt(self._scale.take(some, 0))
            np.multiply(parts, amplitude, out=out[start : start + at_once].swapaxes(0, 1))

    def _taps(self, slot: int, links: Indices) -> Floats:
        """Return the taps' real parts, then imaginary parts, as whole numbers [link, 2·tap]."""
        # Overflow discards the whole turns exactly, so a far slot is as precise as the first.
        phase = self._tables[1].take(links, 0)
        phase *= np.uint32(slot % _TURN)
        phase += self._tables[0].take(links, 0)
        # With the links on the last axis, every loop of NumPy's is a long one.
        angle = phase.view(np.int32).transpose(1, 2, 0).astype(np.float32, order="C")
        angle *= np.float32(2 * np.pi / _TURN)
        waves = np.empty((2, *angle.shape), np.float32)
        np.cos(angle, out=waves[0])
        np.sin(angle, out=waves[1])
        taps = waves.sum(1).reshape(-1, len(links))
        taps *= _TAP_SCALE
        whole: Floats = np.rint(taps, out=taps).T.astype(np.float64)
        return whole


Fading = NoFading | IndependentFading | TapFading


def _fill_polar(gain: Floats, turns: Floats, out: Floats) -> None:
    angle = (2 * np.pi * turns).astype(np.float32)  # whose sines are many times quicker
    cosine = np.cos(angle).astype(np.float64)
    sine = np.sin(angle).astype(np.float64)
    amplitude = np.sqrt(gain / (cosine**2 + sine**2))
    out[:, 0], out[:, 1] = amplitude * cosine, amplitude * sine


def _sinusoids(
    shape: tuple[int, ...], doppler_per_slot: float, rng: np.random.Generator
) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """Return phases at slot 0 and their steps per slot, both of `shape` [sinusoid, link, tap]."""
    phase = rng.integers(_TURN, size=shape, dtype=np.uint32)
    part = rng.random(shape, dtype=np.float32)
    part += np.arange(shape[0], dtype=np.float32)[:, None, None]
    cosine = np.cos(part * np.float32(np.pi / shape[0])).astype(np.float64)
    return phase, (cosine * (doppler_per_slot * _TURN)).astype(np.int64).astype(np.uint32)
