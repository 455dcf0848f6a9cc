"""Fast fading. Any range of slots is computed directly, with the same bits however it is cut.

Each kind is built on `mean_gain` [user, cell], and its `gains(first, count)` returns linear power
gains [slot, user, cell, subcarrier] with that mean. Links fade independently of each other.
"""

import tomllib
from functools import cached_property
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from intercell.arrays import Floats, Indices
from intercell.radio.path_loss import LIGHT_M_PER_S

_TURN = 2**32  # phases are 32-bit fractions of a turn
_TAP_SCALE = 2.0**18
_RESPONSE_SCALE = 2.0**24
_GROUP = 32_768  # sinusoids drawn and kept together; another size would draw other channels
_BLOCK = 16_384  # values worked on at once: larger temporaries cost page faults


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
    """The mean gain in every slot and subcarrier, as a read-only view that takes no memory."""

    def __init__(self, mean_gain: Floats, subcarriers: int) -> None:
        self._mean_gain = mean_gain
        self._shape = (*mean_gain.shape, subcarriers)

    def gains(self, first: int, count: int) -> Floats:
        return np.broadcast_to(self._mean_gain[..., None], (count, *self._shape))


class IndependentFading:
    """Rayleigh fading that is independent over slots and subcarriers: gain = −mean·ln(1 − U)."""

    def __init__(self, mean_gain: Floats, subcarriers: int, rng: np.random.Generator) -> None:
        self._mean_gain = mean_gain
        self._subcarriers = subcarriers
        self._seed = np.random.SeedSequence(rng.integers(2**63, size=2).tolist())

    def gains(self, first: int, count: int) -> Floats:
        # A uniform draw takes exactly one step of the generator, so it can jump to any slot.
        bits = np.random.PCG64(self._seed)
        bits.advance(int(first) * self._mean_gain.size * self._subcarriers % 2**128)
        gain = np.random.Generator(bits).random((count, *self._mean_gain.shape, self._subcarriers))
        np.subtract(1, gain, out=gain)
        np.log(gain, out=gain)
        gain *= -self._mean_gain[..., None]
        return gain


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
        self._to_real = np.vstack([whole.real, -whole.imag])
        self._to_imaginary = np.vstack([whole.imag, whole.real])
        links = _GROUP // (sinusoids * taps)
        self._groups: list[tuple[slice, Any, Any]] = []
        for start in range(0, mean_gain.size, links):
            size = min(links, mean_gain.size - start)
            phase, step = _sinusoids((sinusoids, size, taps), doppler_per_slot, rng)
            self._groups.append((slice(start, start + size), phase, step))

    def gains(self, first: int, count: int) -> Floats:
        subcarriers = self._shape[-1]
        gain = np.empty((count, len(self._scale), subcarriers))
        slots = np.arange(first, first + count).astype(np.uint32)
        for links, phase, step in self._groups:
            at_once = max(1, _BLOCK // max(phase.size, phase.shape[1] * subcarriers))
            for start in range(0, count, at_once):
                block = slice(start, start + at_once)
                power = self._power(_taps(phase, step, slots[block, None, None, None]))
                np.multiply(power, self._scale[links], out=gain[block, links])
        return gain.reshape(count, *self._shape)

    def some_gains(self, slot: int, users: Indices) -> Floats:
        """Return the same bits as `gains` for some users, [user, cell, subcarrier]."""
        phase, step = (array[users] for array in self._by_user)
        power = self._power(_taps(phase, step, np.array([slot]).astype(np.uint32)))
        gain: Floats = power * self._scale.reshape(*self._shape[:2], 1)[users]
        return gain

    @cached_property
    def _by_user(self) -> list[NDArray[np.uint32]]:
        """Phases and steps, both [user, sinusoid, cell, tap]."""
        whole = [np.concatenate([group[part] for group in self._groups], 1) for part in (1, 2)]
        by_cell = (array.reshape(len(array), *self._shape[:2], -1) for array in whole)
        return [np.ascontiguousarray(array.swapaxes(0, 1)) for array in by_cell]

    def _power(self, taps: Floats) -> Floats:
        real, imaginary = taps @ self._to_real, taps @ self._to_imaginary
        real *= real
        imaginary *= imaginary
        real += imaginary
        return real


def _sinusoids(
    shape: tuple[int, int, int], doppler_per_slot: float, rng: np.random.Generator
) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """Return phases at slot 0 and their steps per slot, both of `shape` [sinusoid, link, tap]."""
    phase = rng.integers(_TURN, size=shape, dtype=np.uint32)
    part = rng.random(shape, dtype=np.float32)
    part += np.arange(shape[0], dtype=np.float32)[:, None, None]
    cosine = np.cos(part * np.float32(np.pi / shape[0])).astype(np.float64)
    return phase, (cosine * (doppler_per_slot * _TURN)).astype(np.int64).astype(np.uint32)


def _taps(phase: NDArray[np.uint32], step: NDArray[np.uint32], slots: NDArray[np.uint32]) -> Floats:
    """Return the taps' real parts, then imaginary parts, as whole numbers [slot, link, 2·tap]."""
    # Overflow discards the whole turns exactly, so a far slot is as precise as the first.
    turned = slots * step
    turned += phase
    angle = turned.view(np.int32).astype(np.float32)
    angle *= np.float32(2 * np.pi / _TURN)
    spare = turned.view(np.float32)  # fresh memory would cost as much as the trigonometry
    sums = [wave(angle, out=spare).sum(axis=1) for wave in (np.cos, np.sin)]
    taps: Floats = np.concatenate(sums, axis=-1, dtype=np.float64)
    taps *= _TAP_SCALE
    return np.rint(taps, out=taps)
