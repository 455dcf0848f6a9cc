"""One slot from Python, with an ideal backhaul."""

import math
import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from channel_server.slot_loop import DropRun, SlotLoop
from intercell.arrays import Floats, Indices
from intercell.errors import InputError
from intercell.radio.channel import Drop, users_per_cell
from intercell.radio.neighbors import coupling, reuse_bands
from intercell.scenario import limits
from intercell.schemes import registry
from intercell.schemes.interface import Setup
from intercell.signaling.node import NodeConfig
from intercell.solvers.limited import caps_for
from intercell.solvers.waterfilling import water_fill
from intercell.units import from_db
from testbed.engines import InlineEngine


@dataclass(frozen=True)
class Allocation:
    """What all stations transmit in one slot."""

    user: Indices  # [cell, subcarrier]: an index into the user axis, −1 for none
    power_w: Floats  # [cell, subcarrier]


def allocate(
    gain: ArrayLike,
    serving: ArrayLike,
    scheme: str | os.PathLike[str] = "centralized",
    *,
    power_w: float | ArrayLike,
    noise_w: float,
    limit_w: float | None = None,
    snr_gap_db: float = 0.0,
    weight: ArrayLike | None = None,
) -> Allocation:
    """Return what the stations transmit in one slot. All cells are neighbors.

    gain: linear power gains [user, cell, subcarrier]. serving: each user's cell. scheme: a name or
    a `.py` file. power_w: one budget, or [cell]. noise_w, limit_w: σ² and I on one subcarrier; only
    schemes that keep the limit need it. weight: [user]. Messages are encoded as in a run, and a
    scheme that must settle first does so on these same gains.
    """
    entry = registry.load(os.fspath(scheme))
    if limit_w is None and entry.scheme.keeps_limit:
        raise InputError(f"limit_w: scheme '{entry.name}' needs an interference limit")
    gains = _gains(gain)
    homes, weights = _serving(serving, gains), _weights(weight, gains)
    count = gains.shape[1]
    graph = tuple(tuple(j for j in range(count) if j != i) for i in range(count))
    budgets_w = _budgets(power_w, count)
    setup = Setup(
        subcarriers=gains.shape[2],
        power_w=budgets_w.max(),
        budgets_w=budgets_w.tolist(),
        noise_w=_positive("noise_w", noise_w),
        limit_w=_positive("limit_w", noise_w if limit_w is None else limit_w),
        gap=_gap(snr_gap_db),
        users=users_per_cell(homes, count),
        neighbors=graph,
        bands=reuse_bands(
            None,
            graph,
            coupling(gains.mean(2) * (budgets_w / budgets_w.max()), homes),
            gains.shape[2],
        ),
        weighted=weights is not None,
    )
    if not len(gains):
        return Allocation(np.full(gains.shape[1:], -1), np.zeros(gains.shape[1:]))
    scheme_here = entry.build(setup, {})
    drop = Drop(homes, lambda _, slots: np.broadcast_to(gains, (slots, *gains.shape)))
    config, engine = NodeConfig(scheme=entry.name, setup=setup), InlineEngine()
    settling = scheme_here.settling_slots
    loop = SlotLoop(DropRun(entry.name, entry, scheme_here, drop, config, settling, 1, 1, weights))
    loop.warm_up(engine)
    (result,) = loop.play(engine, 1)
    return Allocation(result.user, result.power_w)


def optimal_powers(
    gain: ArrayLike,
    user: ArrayLike,
    *,
    power_w: float | ArrayLike,
    noise_w: float,
    limit_w: float,
    snr_gap_db: float = 0.0,
    weight: ArrayLike | None = None,
) -> Floats:
    """Return the watts [cell, subcarrier] with the greatest guaranteed rate for given users.

    Subclass 1 of Hosseini Andargoli and Mohamed-pour 2013 (eq. 46-47): each chosen user caps every
    other cell at I/(M·x) among M others, and each cell water-fills under its least cap.
    user: [cell, subcarrier], an index into the user axis or −1. The rest is as in `allocate`.
    """
    gains = _gains(gain)
    users, count, subcarriers = gains.shape
    chosen, weights = (
        _indices("user", user, (count, subcarriers), -1, users),
        _weights(weight, gains),
    )
    budgets_w, limit = _budgets(power_w, count), _positive("limit_w", limit_w)
    # Index −1 finds this last row: a user who gains nothing and caps nobody.
    links = np.append(gains, np.zeros((1, count, subcarriers)), 0)[
        chosen, :, np.arange(subcarriers)
    ]
    cell = np.arange(count)
    gamma = links[cell, :, cell] / (_gap(snr_gap_db) * (_positive("noise_w", noise_w) + limit))
    links[cell, :, cell] = 0.0
    cap = caps_for(links.max(0).T, limit / max(count - 1, 1))
    share = budgets_w[:, None] / budgets_w.max()  # less power is as less gain
    of_chosen = None if weights is None else np.append(weights / weights.max(initial=0), 1)[chosen]
    power: Floats = share * water_fill(gamma * share, budgets_w.max(), cap / share, of_chosen)
    return power


def _budgets(given: ArrayLike, cells: int) -> Floats:
    budgets_w = _reals("power_w", given)
    if budgets_w.shape not in ((), (cells,)) or (budgets_w <= 0).any():
        raise InputError(f"power_w: must be one positive number, or one for each of {cells} cells")
    return np.full(cells, budgets_w)


def _reals(name: str, given: ArrayLike) -> Floats:
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"{name}: its rows differ in length") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name}: must hold real numbers, not {array.dtype}")
    if not np.isfinite(array).all():
        raise InputError(f"{name}: holds NaN or infinity")
    return np.array(array, np.float64, order="C")


def _gains(given: ArrayLike) -> Floats:
    gain = _reals("gain", given)
    if gain.ndim != 3 or 0 in gain.shape[1:]:
        raise InputError(
            f"gain: needs the axes [user, cell, subcarrier], and has shape {gain.shape}"
        )
    most = (limits.USERS, limits.CELLS, limits.SUBCARRIERS)
    if any(size > limit for size, limit in zip(gain.shape, most, strict=True)):
        raise InputError(f"gain: its shape {gain.shape} is past the limits {most}")
    if (gain < 0).any():
        raise InputError("gain: holds negative values; it must be linear power gains, not dB")
    return gain


def _indices(name: str, given: ArrayLike, shape: tuple[int, ...], least: int, end: int) -> Indices:
    index = _reals(name, given)
    if index.shape != shape:
        raise InputError(f"{name}: has shape {index.shape}, and gain calls for {shape}")
    if ((index < least) | (index >= end) | (index % 1 != 0)).any():
        raise InputError(f"{name}: must hold whole numbers from {least} to {end - 1}")
    return index.astype(np.int64)


def _serving(given: ArrayLike, gain: Floats) -> Indices:
    return _indices("serving", given, gain.shape[:1], 0, gain.shape[1])


def _weights(given: ArrayLike | None, gain: Floats) -> Floats | None:
    weight = None if given is None else _reals("weight", given)
    if weight is not None and (weight.shape != gain.shape[:1] or (weight <= 0).any()):
        raise InputError(f"weight: must hold one positive number for each of {len(gain)} users")
    return weight


def _positive(name: str, given: float) -> float:
    value = _reals(name, given)
    if value.ndim or value <= 0:
        raise InputError(f"{name}: must be one positive number, not {given}")
    return float(value)


def _gap(snr_gap_db: float) -> float:
    if not (math.isfinite(snr_gap_db) and 0 <= snr_gap_db <= 60):
        raise InputError(f"snr_gap_db: must be from 0 to 60, not {snr_gap_db}")
    return from_db(snr_gap_db)
