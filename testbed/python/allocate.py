"""One slot from Python, or a batch of them, with an ideal backhaul."""

import math
import os
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from channel_server.slot_loop import DropRun, SlotLoop, in_step
from intercell.arrays import Floats, Indices
from intercell.errors import InputError
from intercell.radio.channel import Drop, users_per_cell
from intercell.radio.neighbors import coupling, reuse_bands
from intercell.scenario import limits, load_scenario
from intercell.scenario.backhaul import Signaling
from intercell.scenario.radio import Radio
from intercell.scenario.section import validate
from intercell.scenario.variants import LIMIT, split_reference
from intercell.schemes import registry
from intercell.schemes.interface import Scheme, Setup
from intercell.signaling.node import NodeConfig
from intercell.solvers.limited import caps_for
from intercell.solvers.waterfilling import water_fill
from intercell.units import from_db
from testbed.planning.batch_size import most_drops
from testbed.planning.memory import Need
from testbed.planning.rivals import own_schemes, rivals_of
from testbed.python.notebook import progress_bar
from testbed.running.inline import InlineEngine


@dataclass(frozen=True)
class Allocation:
    """What all stations transmit in one slot, and what that achieves. A batch's axes come first."""

    user: Indices  # [cell, subcarrier]: an index into the user axis, −1 for none
    power_w: Floats  # [cell, subcarrier]
    rate_bps: Floats = field(default_factory=lambda: np.empty(0))  # [user]


def allocate(
    gain: ArrayLike,
    serving: ArrayLike,
    scheme: str | os.PathLike[str] | type[Scheme] = "centralized",
    *,
    power_w: float | ArrayLike,
    noise_w: float,
    limit_w: float | None = None,
    snr_gap_db: float = 0.0,
    weight: ArrayLike | None = None,
    subcarrier_bandwidth_hz: float = Radio.model_fields["subcarrier_bandwidth_hz"].default,
    rate_model: str = "shannon",
) -> Allocation:
    """Return what the stations transmit in one slot, and the users' rates. All cells are neighbors.

    gain: linear power gains [user, cell, subcarrier]; any axes before those are a batch of slots,
    each allocated as if alone. serving: each user's cell. weight: [user]. Both may have the batch's
    axes too. scheme: a class, or a name or a `.py` file, which may have settings: "benefit@bits=2".
    power_w: one budget, or [cell]. noise_w, limit_w: σ² and I on one subcarrier; only schemes that
    keep the limit need it. Messages are encoded as in a run, and a scheme that must settle first
    does so on these same gains.
    """
    entry, options, signaling, limit_db = _chosen(scheme)
    if limit_db is not None:
        limit_w = _positive("noise_w", noise_w) * from_db(limit_db)
    if limit_w is None and entry.scheme.keeps_limit:
        raise InputError(f"limit_w: scheme '{entry.name}' needs an interference limit")
    gains = _gains(gain, batch=True)
    *batch, users, cells, subcarriers = gains.shape
    homes = _indices("serving", _per_user("serving", serving, gains), gains.shape[:-2], 0, cells)
    weights = _weights(weight, gains)
    budgets_w = _budgets(power_w, cells)
    bandwidth_hz = _positive("subcarrier_bandwidth_hz", subcarrier_bandwidth_hz)
    graph = tuple(tuple(j for j in range(cells) if j != i) for i in range(cells))
    setup_with = partial(
        Setup,
        subcarriers=subcarriers,
        power_w=budgets_w.max(),
        budgets_w=budgets_w.tolist(),
        noise_w=_positive("noise_w", noise_w),
        limit_w=_positive("limit_w", noise_w if limit_w is None else limit_w),
        gap=_gap(snr_gap_db),
        neighbors=graph,
        weighted=weights is not None,
        rate_model=validate(Radio, {"rate_model": rate_model}).rate_model,
    )
    grid, engine = (*batch, cells, subcarriers), InlineEngine()
    found = Allocation(np.full(grid, -1), np.zeros(grid), np.zeros((*batch, users)))

    def run_of(at: tuple[int, ...]) -> DropRun:
        strength = coupling(gains[at].mean(2) * (budgets_w / budgets_w.max()), homes[at])
        setup = setup_with(
            users=users_per_cell(homes[at], cells),
            bands=reuse_bands(None, graph, strength, subcarriers),
        )
        config = NodeConfig(scheme=entry.name, setup=setup, options=options, signaling=signaling)
        scheme = entry.build(setup, options)
        drop = Drop(
            homes[at], lambda _, slots: np.broadcast_to(gains[at], (slots, *gains[at].shape))
        )
        own = None if weights is None else weights[at]
        return DropRun(
            entry.name, entry, scheme, drop, config, scheme.settling_slots, bandwidth_hz, own
        )

    places = list(np.ndindex(*batch) if users else ())
    need = Need(24 * users * cells * subcarriers, "gain", "the gains of a slot")
    size = most_drops(run_of(places[0]), [need]) if len(places) > 1 else 1
    with progress_bar() as progress:
        for done in range(0, len(places), size):
            progress(entry.name, done, len(places))
            runs = [*map(run_of, places[done : done + size])]
            for group in in_step(runs):
                loop = SlotLoop([runs[own] for own in group])
                loop.warm_up(engine)
                (result,) = loop.play(engine, 1)
                for row, at in enumerate(places[done + own] for own in group):
                    found.user[at], found.power_w[at] = result.user[row], result.power_w[row]
                    found.rate_bps[at] = result.user_rate_bps[row]
    return found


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
    chosen = _indices("user", user, (count, subcarriers), -1, users)
    weights = _weights(weight, gains)
    budgets_w = _budgets(power_w, count)
    limit = _positive("limit_w", limit_w)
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


class _Chosen(NamedTuple):
    """A scheme, and what its `@` settings say."""

    entry: registry.Entry
    options: dict[str, Any]
    signaling: Signaling = Signaling()
    limit_db: float | None = None


def _chosen(scheme: object) -> _Chosen:
    if not isinstance(scheme, str | os.PathLike | type):
        raise InputError(f"scheme: must be a name, a .py file or a class, not {scheme!r:.60}")
    if not (isinstance(scheme, str) and split_reference(scheme)[1]):
        return _Chosen(registry.load(scheme if isinstance(scheme, type) else os.fspath(scheme)), {})
    scenario = load_scenario({"schemes": [scheme]})
    (rival,) = rivals_of(scenario, own_schemes(scenario, {})).values()
    timed = [key for key in rival.own_keys if key.startswith(("backhaul.", "signaling.period"))]
    piloted = [f"{key}=auto" for key in rival.searched] + (["placebo"] if rival.placebo else [])
    if unfit := sorted(timed) + piloted:
        raise InputError(
            f"scheme '{scheme}': {unfit[0]} needs a run, and allocate plays one slot on an ideal "
            "backhaul; use `intercell dataset` or run(..., save_allocations=True)"
        )
    signaling = rival.signaling.model_copy(update={"period": 1})  # in a run it may count frames
    limit_db = rival.limit_db if f"radio.{LIMIT}" in rival.own_keys else None
    return _Chosen(rival.entry, rival.options, signaling, limit_db)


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


def _gains(given: ArrayLike, batch: bool = False) -> Floats:
    gain = _reals("gain", given)
    if gain.ndim < 3 or (gain.ndim > 3 and not batch) or 0 in gain.shape[-2:]:
        raise InputError(
            f"gain: needs the axes [user, cell, subcarrier], and has shape {gain.shape}"
        )
    most = (limits.USERS, limits.CELLS, limits.SUBCARRIERS)
    if any(size > limit for size, limit in zip(gain.shape[-3:], most, strict=True)):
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


def _per_user(name: str, given: ArrayLike, gain: Floats) -> Floats:
    """Return [..., user] with all the batch's axes, of which `given` has none or the first ones."""
    values, (*batch, users) = _reals(name, given), gain.shape[:-2]
    own = values.shape[:-1]  # NumPy would match them from the last: drops with slots
    if values.shape[-1:] != (users,) or list(own) != batch[: len(own)]:
        wanted = " or ".join(str((*batch[:axes], users)) for axes in range(len(batch) + 1))
        raise InputError(f"{name}: has shape {values.shape}, and gain calls for {wanted}")
    values = values.reshape(*own, *[1] * (len(batch) - len(own)), users)
    return np.broadcast_to(values, (*batch, users))


def _weights(given: ArrayLike | None, gain: Floats) -> Floats | None:
    weight = None if given is None else _reals("weight", given)
    users = gain.shape[-3]
    if weight is not None and (weight.shape[-1:] != (users,) or (weight <= 0).any()):
        raise InputError(f"weight: must hold one positive number for each of {users} users")
    return None if weight is None else _per_user("weight", weight, gain)


def _positive(name: str, given: float) -> float:
    value = _reals(name, given)
    if value.ndim or value <= 0:
        raise InputError(f"{name}: must be one positive number, not {given}")
    return float(value)


def _gap(snr_gap_db: float) -> float:
    if not (math.isfinite(snr_gap_db) and 0 <= snr_gap_db <= 60):
        raise InputError(f"snr_gap_db: must be from 0 to 60, not {snr_gap_db}")
    return from_db(snr_gap_db)
