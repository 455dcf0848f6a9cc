"""Who coordinates with whom, and the static reuse plan. Both are fixed for a run."""

from itertools import count

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.errors import InputError

Graph = tuple[tuple[int, ...], ...]  # per cell, its neighbors in ascending order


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


def reuse_bands(graph: Graph) -> tuple[int, ...]:
    """Give each cell in turn the lowest band that no neighbor has. Two cells never share one."""
    if len(graph) == 2:
        return (0, 1)
    bands: list[int] = []
    for cell, others in enumerate(graph):
        taken = {bands[other] for other in others if other < cell}
        bands.append(next(band for band in count() if band not in taken))
    return tuple(bands)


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
