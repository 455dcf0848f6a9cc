"""The SINR that phones with several antennas really have, at the powers that were transmitted."""

import numpy as np

from channel_server.batch import Batch
from intercell.arrays import Floats, Indices
from intercell.radio.combining import own_vector
from intercell.schemes import of_user
from intercell.schemes.rows import Rows

_BLOCK = 2**15  # links times subcarriers that are worked on at once, to stay in the cache


def combined_sinr(batch: Batch, slot: int, rows: Rows, user: Indices, power_w: Floats) -> Floats:
    """Return [station, subcarrier] the SINR of the chosen rows after their combiners.

    user: [station, subcarrier]. power_w: [drop, cell, subcarrier], with no power for no user.
    Fading is most of the cost, so only the served users count, and only the cells on the air.
    """
    combiner = batch.combiner
    sent_w = power_w.reshape(-1, batch.subcarriers)[rows.station]
    assert combiner
    served = np.unique(user[sent_w > 0])
    users, on_air = rows.user[served], power_w.any(2)
    drop, antennas = batch.drop[users], combiner.receiver.antennas
    # By drop, those cells come first. Users who hear equally many form one array.
    cells, heard = (~on_air).argsort(1, kind="stable"), on_air.sum(1)[drop]
    place = on_air.cumsum(1)[drop, batch.cell[users]] - 1
    own = np.empty((len(users), antennas, batch.subcarriers), np.complex128)
    covariance = np.empty((len(users), antennas, *own.shape[1:]), np.complex128)
    for count in np.unique(heard).tolist():
        alike = (heard == count).nonzero()[0]
        at_once = _BLOCK // (count * batch.subcarriers) + 1
        for start in range(0, len(alike), at_once):
            some = alike[start : start + at_once]
            from_cells = cells[drop[some], :count]
            vectors = batch.vectors(slot, users[some], from_cells)
            own[some] = own_vector(vectors, place[some])
            arriving_w = power_w[drop[some, None], from_cells]
            covariance[some] = combiner.covariance(vectors, place[some], arriving_w)
    sinr_per_w = np.zeros((len(rows), batch.subcarriers))
    sinr_per_w[served] = combiner.sinr_per_w(own, covariance) * batch.kept_share(slot, users)
    return of_user(sinr_per_w, user) * sent_w
