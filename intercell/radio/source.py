"""From a scenario to its channel."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from intercell.errors import InputError
from intercell.radio import layouts, sites
from intercell.radio.channel import Channel, Drop, budgets_w, stream
from intercell.radio.fader import fader
from intercell.radio.neighbors import coupling, neighbor_graph, reuse_bands
from intercell.radio.propagation import MODELS, Propagation
from intercell.radio.recorded import recorded
from intercell.scenario import Scenario, limits
from intercell.scenario.network import SECTORS, Place
from intercell.units import from_db

_LAYOUTS = {"two-cell": layouts.two_cell, "hex": layouts.hexagonal, "explicit": sites.explicit}


def open_channel(scenario: Scenario) -> Channel:
    """Return the scenario's channel, or raise an InputError. No drop is drawn yet."""
    channel = _gains_of(scenario)
    return replace(channel, budgets_w=budgets_w(scenario, channel.cells))


def _gains_of(scenario: Scenario) -> Channel:
    if scenario.channel.trace is not None:
        return recorded(scenario, Path(scenario.channel.trace))
    if scenario.channel.trace_format.model_dump(exclude_defaults=True):
        raise InputError("channel.trace_format: has no effect without channel.trace")
    _check_size(scenario)
    return _symmetric(scenario) if scenario.network.layout == "symmetric" else _mapped(scenario)


def _symmetric(scenario: Scenario) -> Channel:
    """Return the textbook channel: own gain SNR·σ²/(P/N), and that over SIR from other cells."""
    _refuse_propagation_keys(scenario)
    network, radio, cells = scenario.network, scenario.radio, scenario.network.cell_count
    graph = neighbor_graph(network.neighbors, np.ones((cells, cells)))
    # All cells are coupled alike, so only being neighbors sets a pair apart.
    strength = np.array([[1.0 + (cell in others) for cell in range(cells)] for others in graph])
    serving = np.repeat(np.arange(cells), network.placed_per_cell)
    own = from_db(network.snr_db) * radio.noise_w * radio.subcarriers / radio.power_w
    mean_gain = np.where(serving[:, None] == np.arange(cells), own, own / from_db(network.sir_db))
    fade = fader(scenario, "none" if scenario.channel.fading == "none" else "iid")
    return Channel(
        cells=cells,
        subcarriers=radio.subcarriers,
        neighbors=graph,
        bands=reuse_bands(network.bands, graph, strength, radio.subcarriers),
        drop=lambda number: fade(serving.copy(), mean_gain, number),
    )


def _mapped(scenario: Scenario) -> Channel:
    network, model = scenario.network, MODELS[scenario.channel.model]
    layout = _LAYOUTS[network.layout](network, model, stream(scenario.seed, 0, "picos"))
    propagation = Propagation(scenario, layout.stations)
    fade = fader(scenario, scenario.channel.fading)
    power_dbm = np.array(network.per_cell("power_dbm", scenario.radio.power_dbm))
    power = 10 ** ((power_dbm - power_dbm.max()) / 10)
    appeal = power * 10 ** (np.array(network.per_cell("bias_db", 0.0)) / 10)

    def drop(number: int) -> Drop:
        rng = stream(scenario.seed, number, "placement")
        user_xy_m = layout.place(rng)
        mean_gain = propagation.draw(user_xy_m, rng)
        received = mean_gain * appeal
        if model.handover_margin_db:  # a user joins any cell that is within it of the strongest
            near = received * from_db(model.handover_margin_db) >= received.max(1, keepdims=True)
            received = near * (1 - stream(scenario.seed, number, "handover").random(near.shape))
        faded = fade(layout.serving(received), mean_gain, number)
        return replace(faded, user_xy_m=user_xy_m, user_labels=_labels(network.users))

    if layout.survey:
        points_m, cell = layout.survey
        strength = coupling(propagation.nominal(points_m) * power, cell)
    else:
        # Listed users never move, and two cells have one graph wherever their users are.
        gain = propagation.nominal(layout.place(stream(scenario.seed, 0, "placement")))
        strength = coupling(gain * power, layout.serving(gain * appeal))
    graph = neighbor_graph(network.neighbors, strength)
    bands = reuse_bands(network.resolved_bands, graph, strength, scenario.radio.subcarriers)
    if network.layout == "hex" and network.bands in (None, SECTORS):
        # A pico takes turns on the two bands that its sector leaves free.
        sectors = range(SECTORS * network.sites)
        picos = (s + 1 + n % 2 for s in sectors for n in range(network.picos_per_cell))
        bands = tuple(cell % SECTORS for cell in (*sectors, *picos))
    return Channel(
        cells=network.cell_count,
        subcarriers=scenario.radio.subcarriers,
        neighbors=graph,
        bands=bands,
        drop=drop,
        cell_xy_m=layout.stations.cell_xy_m,
        boresight_deg=layout.stations.boresight_deg,
        cell_labels=_labels(network.listed_cells),
        kinds=tuple("pico" if pico else "macro" for pico in network.picos),
        sites=tuple(layout.stations.site.tolist()),
    )


def _labels(places: Sequence[Place]) -> tuple[str, ...] | None:
    labels = tuple(place.label or str(number) for number, place in enumerate(places))
    return labels if any(place.label for place in places) else None


def _check_size(scenario: Scenario) -> None:
    network, subcarriers = scenario.network, scenario.radio.subcarriers
    if network.user_count * network.cell_count * subcarriers > limits.GAINS_PER_SLOT:
        key = "users" if network.users else "users_per_cell"
        raise InputError(
            f"network.{key}: {network.user_count} users, {network.cell_count} cells and "
            f"{subcarriers} subcarriers (radio.subcarriers) make more than "
            f"{limits.GAINS_PER_SLOT:,} gains a slot"
        )


def _refuse_propagation_keys(scenario: Scenario) -> None:
    channel = scenario.channel
    for key in ("model", "shadowing", "vertical_pattern", "indoor_share", "speed_kmh", "fading"):
        value = getattr(channel, key)
        if value not in (type(channel).model_fields[key].default, "none", "iid"):
            raise InputError(
                f"channel.{key}: {value!r} has no effect in layout 'symmetric', whose gains follow "
                "from network.snr_db and network.sir_db with fading 'iid' or 'none'"
            )
