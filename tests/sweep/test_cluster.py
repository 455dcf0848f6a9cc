import asyncio
import socket
import sys
from pathlib import Path

import pytest

import intercell
from intercell.errors import InputError, RunError
from testbed.running import cluster
from testbed.running.runner import Job
from testbed.sweep.driver import execute_sweep
from testbed.sweep.grid import make_grid
from tests.report.pages import SMALL
from tests.sweep.commands import SWEEP, Cluster, gated_scheme, held, started, wait_until


def sweep_on(address: str, out: Path) -> None:
    execute_sweep(make_grid(None, {"seed": [1]}, SMALL), Job(out, scheduler=address))


@pytest.mark.slow
@pytest.mark.least
def test_a_cluster_that_loses_a_worker_midway_gives_the_same_bytes(
    dask: Cluster, tmp_path: Path
) -> None:
    workers = {worker.pid: worker for worker in (dask.add_worker(), dask.add_worker())}
    schemes, powers = [gated_scheme(tmp_path), "distributed"], [40, 43, 20, 25, 30, 31]
    arguments = [f"--scheme={name}" for name in schemes]
    arguments += [f"--vary=radio.power_dbm={','.join(map(str, powers))}"]
    with started(
        [*SWEEP, *arguments, f"--scheduler={dask.address}", f"--out={tmp_path / 'far'}"]
    ) as sweep:
        wait_until(lambda: set(held(tmp_path)) == workers.keys())
        workers.popitem()[1].kill()
        (tmp_path / "open").touch()
        _, said = sweep.communicate(timeout=180)
    assert sweep.returncode == 0, said
    intercell.sweep(
        SMALL | {"schemes": schemes}, {"radio.power_dbm": powers}, out=tmp_path / "near"
    )
    assert (tmp_path / "far/sweep.csv").read_bytes() == (tmp_path / "near/sweep.csv").read_bytes()


@pytest.mark.slow
def test_a_scheduler_that_dies_midway_is_named(dask: Cluster, tmp_path: Path) -> None:
    dask.add_worker()
    arguments = [f"--scheme={gated_scheme(tmp_path)}", "--vary=radio.power_dbm=20,30"]
    with started(
        [*SWEEP, *arguments, f"--scheduler={dask.address}", f"--out={tmp_path / 'out'}"]
    ) as sweep:
        wait_until(lambda: held(tmp_path))
        dask.scheduler.kill()
        _, said = sweep.communicate(timeout=120)
    assert sweep.returncode == 1
    assert f"lost the Dask scheduler at {dask.address}" in said
    assert "Traceback" not in said


@pytest.mark.slow
@pytest.mark.asyncio
async def test_a_cluster_works_inside_a_running_event_loop(dask: Cluster, tmp_path: Path) -> None:
    dask.add_worker()
    sweep_on(dask.address, tmp_path / "far")
    intercell.sweep(SMALL, {"seed": [1]}, out=tmp_path / "near", workers=1)
    assert (tmp_path / "far/sweep.csv").read_bytes() == (tmp_path / "near/sweep.csv").read_bytes()


@pytest.mark.slow
@pytest.mark.least
def test_a_slow_download_is_not_started_again_and_the_watch_goes_on(
    dask: Cluster, monkeypatch: pytest.MonkeyPatch
) -> None:
    from distributed import Client

    gather, downloads, ticks = Client._gather_remote, [], 0

    async def slow(*arguments: object) -> object:
        downloads.append(ticks)
        while ticks < downloads[0] + 70:  # longer than any deadline that suits a quick link
            await asyncio.sleep(0.02)
        return await gather(*arguments)

    monkeypatch.setattr(Client, "_gather_remote", slow)
    dask.add_worker()
    with cluster.cluster_pool(dask.address, bytes.upper, lambda _: None) as pool:
        for news in pool.run([b"answer"]):
            ticks += news is None
            assert len(downloads) <= 1
    assert news == (0, b"ANSWER")


@pytest.mark.slow
def test_a_cluster_with_no_worker_is_given_up(
    dask: Cluster, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(cluster, "NO_WORKER_S", 0.5)
    with pytest.raises(RunError, match="has had no worker"):
        sweep_on(dask.address, tmp_path / "out")


@pytest.mark.parametrize("listens", [False, True])
def test_a_closed_or_silent_port_is_named_and_nothing_is_written(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, listens: bool
) -> None:
    monkeypatch.setattr(cluster, "CONNECT_S", 0.3)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listens:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(RunError, match=f"cannot reach a Dask scheduler at {address}"):
            sweep_on(address, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("address", ["", "127.0.0.1", "tcp://127.0.0.1:99999", "ftp://127.0.0.1:1"])
def test_a_malformed_address_is_bad_input(tmp_path: Path, address: str) -> None:
    with pytest.raises(InputError, match="is not an address such as"):
        sweep_on(address, tmp_path)


def test_without_dask_the_extra_is_named(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"intercell\[cluster\]"):
        sweep_on("tcp://127.0.0.1:1", tmp_path)
