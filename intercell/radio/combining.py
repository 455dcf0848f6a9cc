"""Several receive antennas: the SINR of a combiner, and the scalar gains that a phone reports.

A user has a vector h from its own cell, and g from each other. In units of the noise σ², what
disturbs it has the covariance R = 1 + Σ p·g·gᴴ/σ² over the other cells. With weights w, its SINR
per watt is |wᴴh|² / (σ²·wᴴRw). MRC takes w = h, and MMSE-IRC takes w = R⁻¹h, which is the best.

`vectors` is [user, antenna, real or imaginary part, cell, subcarrier], since NumPy sums products of
real numbers several times quicker. `cell` [user] is the place of the serving one. No product here
goes through BLAS, whose bits could depend on the number of users.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from intercell.arrays import Amplitudes, Floats, Indices
from intercell.scenario.receiver import Receiver


@dataclass(frozen=True)
class Combiner:
    """The receiver of every phone in a network."""

    receiver: Receiver
    noise_w: float
    equal_power_w: tuple[float, ...]  # P/N of each cell

    def correlate(self, vectors: Floats) -> None:
        """Give independent antennas their correlation, in place. The first stays as it is.

        Antennas i and j of M have r^(((i − j)/(M − 1))²), as in TS 36.101.
        """
        antennas, r = self.receiver.antennas, self.receiver.correlation
        if not r:
            return
        apart = np.subtract.outer(range(antennas), range(antennas)) / (antennas - 1)
        # The trifle on the diagonal lets a correlation of 1 have a Cholesky factor.
        root = np.linalg.cholesky(r ** (apart**2) + 1e-12 * np.eye(antennas))
        for i in reversed(range(1, antennas)):
            vectors[:, i] = sum(root[i, j] * vectors[:, j] for j in range(i + 1))

    def gains(self, vectors: Floats, cell: Indices) -> Floats:
        """Return the power gains |wᴴg|²/|w|² [user, cell, subcarrier] that the phones report.

        The weights are those that a phone would use if all cells spread their power evenly.
        """
        weights = own_vector(vectors, cell)
        if self.receiver.rejects:
            power_w = np.array(self.equal_power_w)[:, None] * np.ones((len(cell), 1, 1))
            weights = _solved(self.covariance(vectors, cell, power_w), weights)
        weights[:, 0] += ~weights.any(1)  # with no signal, a phone listens on its first antenna
        unit = weights / np.sqrt(_inner(weights, weights))[:, None]
        real = np.einsum("kapn,kapcn->kcn", np.stack([unit.real, unit.imag], 2), vectors)
        imaginary = np.einsum("kapn,kapcn->kcn", np.stack([-unit.imag, unit.real], 2), vectors)
        gain: Floats = np.square(real, out=real)
        gain += np.square(imaginary, out=imaginary)
        return gain

    def sinr_per_w(self, own: Amplitudes, covariance: Amplitudes) -> Floats:
        """Return [user, subcarrier] from h and the true R."""
        signal = _inner(own, own)
        if self.receiver.rejects:  # rounding must not lift it past the SNR
            return np.minimum(_inner(own, _solved(covariance, own)), signal) / self.noise_w
        disturbed = np.einsum("kijn,kjn->kin", covariance, own)
        disturbance = np.maximum(_inner(own, disturbed), signal)  # never less than the noise
        sinr: Floats = signal * (signal / np.where(signal > 0, disturbance, 1.0)) / self.noise_w
        return sinr

    def kept_share(self, key: NDArray[np.uint64], slot: int, subcarriers: int) -> Floats | float:
        """Return the share [user, subcarrier] of the best SINR that an estimated covariance keeps.

        The estimate is a Wishart draw of K samples (TR 36.829). Whatever R is, the share is then
        Beta(K − M + 2, M − 1) (Reed, Mallett and Brennan 1974): the product of U^(1/k) over the
        last M − 1 values of k up to K. Each U follows from the user's `key`, slot and subcarrier.
        """
        antennas, samples = self.receiver.antennas, self.receiver.covariance_samples
        if not (samples and self.receiver.estimates):
            return 1.0
        first = _scrambled(key + np.uint64(slot % 2**32))[:, None, None]
        count = np.arange((antennas - 1) * subcarriers, dtype=np.uint64).reshape(-1, subcarriers)
        uniform = ((_scrambled(first + count) >> np.uint64(11)) + 0.5) / 2.0**53
        k = np.arange(samples - antennas + 2, samples + 1)[:, None]
        share: Floats = np.exp((np.log(uniform) / k).sum(1))
        return share

    def covariance(self, vectors: Floats, cell: Indices, power_w: Floats) -> Amplitudes:
        """Return R [user, antenna, antenna, subcarrier]. power_w: [user, cell, subcarrier or 1]."""
        users, antennas, *_, subcarriers = vectors.shape
        power = power_w / self.noise_w
        power[np.arange(users), cell] = 0.0
        covariance = np.zeros((users, antennas, antennas, subcarriers), np.complex128)
        for j in range(antennas):
            weighted = vectors[:, j] * power[:, None]
            covariance.real[:, j, j] = np.einsum("kpcn,kpcn->kn", vectors[:, j], weighted) + 1
            for i in range(j):
                sums = np.einsum("kpcn,kqcn->pqkn", vectors[:, i], weighted)
                covariance[:, i, j] = sums[0, 0] + sums[1, 1] + 1j * (sums[1, 0] - sums[0, 1])
                covariance[:, j, i] = covariance[:, i, j].conj()
        return covariance


def own_vector(vectors: Floats, cell: Indices) -> Amplitudes:
    """Return h: [user, antenna, subcarrier]."""
    parts = vectors[np.arange(len(cell)), :, :, cell]
    own: Amplitudes = parts[:, :, 0] + 1j * parts[:, :, 1]
    return own


def _inner(a: Amplitudes, b: Amplitudes) -> Floats:
    """Return the real part of aᴴb [user, subcarrier]."""
    inner: Floats = (a.real * b.real + a.imag * b.imag).sum(1)
    return inner


def _solved(covariance: Amplitudes, own: Amplitudes) -> Amplitudes:
    """Return R⁻¹h by Gaussian elimination, for all users and subcarriers at once.

    That is many times quicker than LAPACK on such small matrices. No pivot is below the noise, and
    holding it there keeps the result finite where rounding has swallowed the noise.
    """
    matrix = covariance.copy()
    weights = own.copy()
    antennas = own.shape[1]
    for i in range(antennas):
        inverse = 1 / np.maximum(matrix[:, i, i].real, 1.0)
        matrix[:, i, i + 1 :] *= inverse[:, None]
        weights[:, i] *= inverse
        for below in range(i + 1, antennas):
            matrix[:, below, i + 1 :] -= matrix[:, below, i, None] * matrix[:, i, i + 1 :]
            weights[:, below] -= matrix[:, below, i] * weights[:, i]
    for i in reversed(range(antennas)):
        for later in range(i + 1, antennas):
            weights[:, i] -= matrix[:, i, later] * weights[:, later]
    return weights


def _scrambled(count: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Return SplitMix64's output for these counts. Unlike a stream, it can be read anywhere."""
    bits: NDArray[np.uint64] = count * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return bits
