"""Who coordinates with whom, and the static reuse plan. Both are fixed for a run."""

from itertools import count

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.errors import InputError
from intercell.graphs import Graph, coloring

MOST_BANDS = 3  # unless the user asks for more: each further band costs every cell spectrum
_PLANS_TRIED = 16


def coupling(gain: Floats, serving: Indices) -> Floats:
    """Return how strongly cells disturb each other, [cell, cell], from mean gains [user, cell].

    Our choice: b's share of all that a user receives, averaged over the users of a, plus the same
    with a and b exchanged. Shares keep one user beside a mast from deciding the result.
    """
    cells = gain.shape[1]
    total = gain.sum(axis=1, keepdims=True)
    heard = np.zeros((cells, cells))
    np.add.at(heard, serving, gain / np.where(total > 0, total, 1))
    heard /= np.maximum(np.bincount(serving, minlength=cells), 1)[:, None]
    return heard + heard.T


def neighbor_graph(wanted: int | list[list[int]], strength: Floats) -> Graph:
    """Return the graph for `network.neighbors`, given the `coupling` of the cells.

    Two cells are neighbors if either one chooses the other.
    """
    cells = len(strength)
    if isinstance(wanted, int):
        chosen = [_strongest(cell, strength[cell], wanted) for cell in range(cells)]
    else:
        _check_lists(wanted, cells)
        chosen = wanted
    linked = np.zeros((cells, cells), dtype=np.bool_)
    for cell, others in enumerate(chosen):
        linked[cell, others] = linked[others, cell] = True
    return tuple(tuple(np.flatnonzero(row).tolist()) for row in linked)


def reuse_bands(
    wanted: int | list[int] | None, graph: Graph, strength: Floats, subcarriers: int
) -> tuple[int, ...]:
    """Return each cell's band for `network.bands`, given the `coupling` of the cells."""
    if wanted is not None:
        _check_bands(wanted, len(graph), subcarriers)
        return _apart(strength, wanted) if isinstance(wanted, int) else tuple(wanted)
    if len(graph) == 2:
        return (0, 1)
    colors = coloring(graph)
    if 0 < max(colors) < MOST_BANDS or not np.triu(strength, 1).any():
        return tuple(color % MOST_BANDS for color in colors)
    return _apart(strength, MOST_BANDS)


def _apart(strength: Floats, bands: int) -> tuple[int, ...]:
    """Return a plan that uses all `bands`, with little coupling summed within each.

    Our heuristic: the best of a few plans, each grown from another cell.
    """
    # In whole numbers, float noise cannot break a tie and the search cannot cycle.
    above = np.triu(strength, 1)
    cost = np.rint((above + above.T) / (above.max() or 1) * 1e9).astype(np.int64)
    firsts = range(0, len(cost), -(-len(cost) // _PLANS_TRIED))
    plans = (_grown(cost, bands, first) for first in firsts)
    best: list[int] = min(plans, key=lambda plan: cost[plan[:, None] == plan].sum()).tolist()
    in_order = list(dict.fromkeys(best))
    return tuple(map(in_order.index, best))


def _grown(cost: Indices, bands: int, cell: int) -> Indices:
    """Add the most coupled cell to its cheapest band, and so on; then move cells while it pays."""
    member = np.zeros((len(cost), bands), np.int64)
    for _ in cost:
        member[cell, np.lexsort((member.sum(0), cost[cell] @ member))[0]] = 1
        placed = member.sum(1)
        cell = int(np.where(placed, -1, cost @ placed).argmax())
    while True:
        suffered = cost @ member
        saving = (suffered * member).sum(1) - suffered.min(1)
        if not saving.any():
            plan: Indices = member.argmax(1)
            return plan
        cell = int(saving.argmax())
        member[cell] = np.arange(bands) == suffered[cell].argmin()


def _check_bands(wanted: int | list[int], cells: int, subcarriers: int) -> None:
    if isinstance(wanted, list) and len(wanted) != cells:
        raise InputError(
            f"network.bands: needs one band for each of the {cells} cells, not {len(wanted)}"
        )
    bands = wanted if isinstance(wanted, int) else max(wanted) + 1
    if isinstance(wanted, list) and len(set(wanted)) < bands:
        unused = next(band for band in count() if band not in wanted)
        raise InputError(f"network.bands: no cell has band {unused}; number them from 0, no gaps")
    for most, what in ((cells, "cells"), (subcarriers, "subcarriers")):
        if bands > most:
            raise InputError(f"network.bands: {bands} bands need as many {what}, not {most}")


def _strongest(cell: int, strength: Floats, most: int) -> list[int]:
    cells = len(strength)
    others = [other for other in range(cells) if other != cell]
    if most >= len(others):
        return others

    def rank(other: int) -> tuple[float, int, int]:
        # Rounding keeps float noise from breaking a tie. Ties go to the nearest cell number round
        # a ring: the lowest number would make cell 0 a neighbor of every equal cell.
        ahead = (other - cell) % cells
        return -float(f"{strength[other]:.6e}"), min(ahead, cells - ahead), ahead

    return sorted((other for other in others if strength[other] > 0), key=rank)[:most]


def _check_lists(lists: list[list[int]], cells: int) -> None:
    if len(lists) != cells:
        raise InputError(
            f"network.neighbors: needs one list for each of the {cells} cells, not {len(lists)}"
        )
    for cell, others in enumerate(lists):
        if cell in others:
            raise InputError(f"network.neighbors[{cell}]: cell {cell} cannot be its own neighbor")
        if others and max(others) >= cells:
            raise InputError(
                f"network.neighbors[{cell}]: there is no cell {max(others)}; "
                f"cells are 0 to {cells - 1}"
            )
