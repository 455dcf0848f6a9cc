"""Several antennas, against closed forms and against LAPACK."""

import numpy as np
import pytest
from numpy.polynomial import polynomial
from scipy import stats

import intercell
from intercell.radio.combining import Combiner, own_vector
from intercell.radio.fader import fader
from intercell.scenario.receiver import Receiver


def vectors_of(coefficients):
    """From complex [user, antenna, cell, subcarrier]."""
    return np.stack([coefficients.real, coefficients.imag], 2)


def rayleigh(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def sinr(combiner, vectors, power_w):
    cell = np.zeros(len(vectors), np.int64)
    covariance = combiner.covariance(vectors, cell, power_w * np.ones((len(vectors), 1, 1)))
    return combiner.sinr_per_w(own_vector(vectors, cell), covariance)


def chance_above(threshold, antennas, snr, inrs, combining):
    """Gao, Smith and Clark 1998 for IRC, and its like for MRC: sums of a series' first terms."""
    x, powers = threshold / snr, np.arange(antennas)
    series, scale = x**powers / np.cumprod(powers.clip(1)), np.exp(-x)
    for inr in inrs:
        ratio = inr * x / (1 + inr * x)
        factor = [1, inr * x] if combining == "irc" else ratio**powers
        series, scale = polynomial.polymul(series, factor)[:antennas], scale / (1 + inr * x)
    return scale * series.sum()


PUBLISHED = [
    (2, 10, [], 5, 0.90980, 0.90980),
    (2, 10, [10], 5, 0.65707, 0.23587),
    (2, 10, [10, 3, 1], 2, 0.56856, 0.34232),
    (4, 10, [10, 3, 1], 10, 0.64240, 0.07627),
]


@pytest.mark.parametrize(("antennas", "snr", "inrs", "threshold", "irc", "mrc"), PUBLISHED)
def test_the_closed_forms_give_their_known_values(antennas, snr, inrs, threshold, irc, mrc):
    for combining, known in (("irc", irc), ("mrc", mrc)):
        found = chance_above(threshold, antennas, snr, inrs, combining)
        assert found == pytest.approx(known, abs=1e-5)


def faded(keys, mean_gain):
    """Return the product's own vectors, for users who all have these mean gains from the cells."""
    users = 4000
    scenario = intercell.load_scenario(keys | {"radio.subcarriers": 10, "radio.noise_dbm": 30})
    fade = fader(scenario, scenario.channel.fading, users * len(mean_gain))
    phones = fade(np.zeros(users, np.int64), np.tile(mean_gain, (users, 1)), 0).phones
    return phones.combiner, phones.vectors(3, np.arange(users))


@pytest.mark.parametrize("fading", ["iid", "etu"])
@pytest.mark.parametrize("combining", ["irc", "mrc"])
@pytest.mark.parametrize("link", [*(row[:4] for row in PUBLISHED), (4, 2, [300, 40, 5, 5, 1], 0.3)])
def test_the_sinr_has_the_distribution_of_the_closed_form(link, combining, fading):
    antennas, snr, inrs, threshold = link
    keys = {"receiver": {"antennas": antennas, "combining": combining}, "channel.fading": fading}
    found = sinr(*faded(keys, np.array([snr, *inrs], float)), 1.0 * np.ones((1 + len(inrs), 1)))
    expected = chance_above(threshold, antennas, snr, inrs, combining)
    assert np.mean(found > threshold) == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize("combining", ["irc", "mrc"])
def test_gains_and_sinr_are_those_of_lapack(antennas, combining):
    rng, noise_w, equal_w = np.random.default_rng(0), 1e-14, np.array([1.0, 0.02, 3.0, 0.5])
    h = rayleigh(rng, 5, antennas, 4, 3) * 10 ** rng.uniform(-8, -4.5, (5, 1, 4, 1))
    cell, power_w = np.array([0, 3, 1, 1, 2]), rng.uniform(0, 2, (5, 4, 3)) * [[1], [0], [1], [1]]
    combiner = Combiner(Receiver(antennas=antennas, combining=combining), noise_w, tuple(equal_w))
    vectors = vectors_of(h)
    gain = combiner.gains(vectors, cell)
    covariance = combiner.covariance(vectors, cell, power_w)
    per_w = combiner.sinr_per_w(own_vector(vectors, cell), covariance)
    for user, n in np.ndindex(5, 3):
        links, own, other = h[user, :, :, n], h[user, :, cell[user], n], np.arange(4) != cell[user]
        even, real = (
            noise_w * np.eye(antennas) + (links * watts * other) @ links.conj().T
            for watts in (equal_w, power_w[user, :, n])
        )
        w_even, w = (np.linalg.solve(r, own) if combining == "irc" else own for r in (even, real))
        expected = np.abs(w_even.conj() @ links) ** 2 / np.linalg.norm(w_even) ** 2
        assert gain[user, :, n] == pytest.approx(expected, rel=1e-6, abs=0)
        assert per_w[user, n] == pytest.approx(
            abs(w.conj() @ own) ** 2 / (w.conj() @ real @ w).real
        )


@pytest.mark.parametrize(("antennas", "samples"), [(2, 16), (4, 16), (2, 2), (4, 5)])
def test_an_estimated_covariance_loses_what_sample_matrices_do(antennas, samples):
    rng = np.random.default_rng(1)
    own, rival = rayleigh(rng, 2, antennas)
    true = np.eye(antennas) + 30 * np.outer(rival, rival.conj())
    heard = np.linalg.cholesky(true) @ rayleigh(rng, 5000, antennas, samples)
    w = np.linalg.solve(heard @ heard.conj().swapaxes(1, 2), np.tile(own, (5000, 1))[..., None])
    w, best = w[..., 0], (own.conj() @ np.linalg.solve(true, own)).real
    theirs = abs(w.conj() @ own) ** 2 / np.einsum("ki,ij,kj->k", w.conj(), true, w).real / best
    combiner = Combiner(Receiver(antennas=antennas, covariance_samples=samples), 1.0, (1.0,))
    keys = rng.integers(2**64, size=400, dtype=np.uint64)
    ours, later = (combiner.kept_share(keys, slot, 50) for slot in (-1, 0))
    assert ours.mean() == pytest.approx((samples - antennas + 2) / (samples + 1), abs=0.005)
    assert stats.ks_2samp(ours.ravel(), theirs).pvalue > 0.001
    for other in (later, np.roll(ours, 1, 0), np.roll(ours, 1, 1)):
        assert abs(np.corrcoef(ours.ravel(), other.ravel())[0, 1]) < 0.03


@pytest.mark.parametrize("r", [0.3874, 0.9, 1.0])
def test_four_antennas_have_the_correlations_of_ts_36_101(r):
    keys = {"receiver": {"antennas": 4, "correlation": r}, "channel.fading": "iid"}
    _, vectors = faded(keys, np.ones(2))
    h = np.moveaxis(vectors[:, :, 0] + 1j * vectors[:, :, 1], 1, 0).reshape(4, -1)
    found = h @ h.conj().T / h.shape[1]
    assert found[0] == pytest.approx([1, r ** (1 / 9), r ** (4 / 9), r], abs=0.015)
    assert np.diag(found) == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize("fading", ["none", "iid", "eva"])
def test_the_first_antenna_has_the_fading_of_a_phone_with_one(fading):
    one, two = (
        fader(intercell.load_scenario({"receiver.antennas": n, "channel.fading": fading}), fading)(
            np.array([0, 1]), np.array([[1.0, 0.1], [0.2, 3.0]]), 5
        )
        for n in (1, 2)
    )
    first = np.square(two.phones.vectors(7, np.arange(2))[:, 0]).sum(1)
    assert first == pytest.approx(one.gains(7, 1)[0], rel=1e-9)


@pytest.mark.parametrize("combining", ["irc", "mrc"])
@pytest.mark.parametrize("own", [0.0, 1e-7])
def test_no_signal_and_overwhelming_interference_stay_finite(combining, own):
    h = rayleigh(np.random.default_rng(2), 50, 2, 2, 1) * np.array([[own], [1e4]])
    combiner = Combiner(Receiver(antennas=2, combining=combining), 1e-14, (1.0, 1.0))
    found = sinr(combiner, vectors_of(h), np.ones((2, 1)))
    assert np.isfinite(combiner.gains(vectors_of(h), np.zeros(50, np.int64))).all()
    assert (found >= 0).all()
    assert (found <= np.square(abs(h[:, :, 0])).sum(1) / 1e-14 * (1 + 1e-6)).all()
