"""Neighbor graphs, as both the channel and the schemes see them."""

from itertools import count

Graph = tuple[tuple[int, ...], ...]  # per cell, its neighbors in ascending order


def coloring(graph: Graph) -> tuple[int, ...]:
    """Give each cell in turn the lowest number that no neighbor has."""
    colors: list[int] = []
    for cell, others in enumerate(graph):
        taken = {colors[other] for other in others if other < cell}
        colors.append(next(color for color in count() if color not in taken))
    return tuple(colors)
