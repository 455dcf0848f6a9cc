"""Tasks on a Dask cluster. Its scheduler reruns those of a lost worker on another."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import msgpack

from intercell.errors import InputError, RunError
from testbed.running.engines import Say


class Pool(NamedTuple):
    """Workers, here or on a cluster."""

    # Takes tasks, and yields each answer with its place as it comes. Meanwhile it yields the share
    # of a task that is done, where it can know that, or else None now and then.
    run: Callable[[Sequence[bytes]], Iterator[tuple[int, bytes | float] | None]]
    size: Callable[[], int]  # how many tasks it can work on at once


CONNECT_S = 10.0
SILENCE_S = 30.0  # for a scheduler to answer, once connected
NO_WORKER_S = 120.0
_TICK_S, _ROLL_CALL_S = 0.1, 1.0


@contextmanager
def cluster_pool(address: str, answer: Callable[[bytes], bytes], say: Say) -> Iterator[Pool]:
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install the `cluster` extra: pip install 'intercell[cluster]'"
        ) from None
    with _quiet():
        client = _connect(distributed, address)
        try:
            yield Pool(partial(_run, client, address, answer, say), partial(_threads, client))
        finally:
            with suppress(OSError, CancelledError):
                client.close(timeout=2)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each failure that we report in one line."""
    level = logging.root.manager.disable
    logging.disable()  # its loggers each have a level of their own
    try:
        yield
    finally:
        logging.disable(level)


def _connect(distributed: Any, address: str) -> Any:
    try:
        _, port = distributed.comm.get_address_host_port(address)
        if not 0 < port < 65536:
            raise ValueError(port)
    except (ValueError, NotImplementedError):
        raise InputError(
            f"--scheduler: '{address}' is not an address such as tcp://host:8786"
        ) from None
    try:
        with ThreadPoolExecutor(1) as thread:  # this one may be in a notebook's loop
            thread.submit(asyncio.run, _greet(distributed, address)).result()
        return distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except Exception as error:  # whatever listens there decides its type
        cause = error.__cause__ or error
        raise RunError(
            f"cannot reach a Dask scheduler at {address}: {str(cause) or 'it does not answer'}"
        ) from None


async def _greet(distributed: Any, address: str) -> None:
    """A Client's own timeout misses a port that accepts the connection and then says nothing."""
    security = distributed.Security().get_connection_args("client")
    async with asyncio.timeout(1.2 * CONNECT_S):
        (await distributed.comm.connect(address, CONNECT_S, **security)).abort()


def _threads(client: Any) -> int:
    try:
        return sum(client.nthreads(callback_timeout=SILENCE_S).values())
    except Exception:  # running the tasks will say what is wrong
        return 1


def _run(
    client: Any, address: str, answer: Callable[[bytes], bytes], say: Say, tasks: Sequence[bytes]
) -> Iterator[tuple[int, bytes] | None]:
    # They have no deadline, since a link may be slow. The roll call notices a lost scheduler.
    downloads: dict[int, Future[bytes]] = {}
    try:
        futures = dict(enumerate(client.map(answer, tasks, pure=False)))
        roll_call = _RollCall(client, address, say)
        while futures:
            ready = (place for place, future in futures.items() if future.done())
            # One at a time, but for those whose worker has died since: they wait for a rerun.
            busy = any(futures[place].done() for place in downloads)
            first = None if busy else next((p for p in ready if p not in downloads), None)
            if first is not None:
                downloads[first] = asyncio.run_coroutine_threadsafe(
                    _download(futures[first]), client.loop.asyncio_loop
                )
            if downloads:
                wait(downloads.values(), _TICK_S, FIRST_COMPLETED)
            else:
                time.sleep(_TICK_S)
            for place in [place for place, download in downloads.items() if download.done()]:
                del futures[place]
                yield place, _result(downloads.pop(place))
            if futures:
                roll_call.check()
                yield None
    except RunError:
        raise
    except Exception as error:  # Dask has many ways to say so
        cause = str(error).partition("\n")[0] or "it does not answer"
        raise RunError(f"lost the Dask scheduler at {address}: {cause}") from None
    finally:
        for download in downloads.values():
            download.cancel()


async def _download(future: Any) -> bytes:
    return bytes(await future)


def _result(download: Future[bytes]) -> bytes:
    try:
        return download.result()
    except CancelledError:
        raise ConnectionError("the connection closed, or the tasks were canceled") from None
    except OSError:
        raise
    except Exception as error:
        reason = f"the cluster failed: {error!r}"
        if isinstance(error.__cause__ or error, ImportError) or "deserializ" in str(error):
            reason = (
                "the cluster cannot load intercell; install the same versions of it and of Dask "
                "for the scheduler and for every worker"
            )
        elif type(error).__name__ == "KilledWorker":
            reason = "every worker that tried this drop died"
        return bytes(msgpack.packb({"error": reason}))


class _RollCall:
    """A watch on the cluster: Dask would wait without end for a worker or a frozen scheduler."""

    def __init__(self, client: Any, address: str, say: Say) -> None:
        self._client, self._address, self._say = client, address, say
        self._asked_at = self._manned_at = time.monotonic()
        self._workers: int | None = None

    def check(self) -> None:
        if time.monotonic() - self._asked_at < _ROLL_CALL_S:
            return
        if self._client.status != "running":
            raise ConnectionError("the connection closed")
        workers = len(self._client.nthreads(callback_timeout=SILENCE_S))
        self._asked_at = time.monotonic()
        if workers != self._workers:
            self._say(f"workers in the cluster: {workers or 'none; waiting for one'}")
        self._workers = workers
        if workers:
            self._manned_at = self._asked_at
        elif self._asked_at - self._manned_at > NO_WORKER_S:
            raise RunError(
                f"the Dask scheduler at {self._address} has had no worker for {NO_WORKER_S:g} s"
            )
