"""`intercell live` from the outside: its input, and how it ends."""

import signal
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from typer.testing import CliRunner

from intercell.errors import InputError, RunError
from testbed.cli import app
from tests.live.running import COMMAND, ended, eventually, started


def failure(*arguments: str) -> BaseException | None:
    return CliRunner().invoke(app, ["live", *arguments]).exception


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--pace", "0"], "pace: must be 1 to"),
        (["--pace", "nan"], "pace: must be 1 to"),
        (["--listen", "0.0.0.0"], "--insecure"),
        (["--listen", "127.0.0.1:80"], "--listen"),
        (["--air", "0.0.0.0:5555"], "--keys"),
        (["--keys", "keys"], "needs --air"),
        (["--scheme", "distribted"], "did you mean"),
    ],
)
def test_bad_input_is_named_before_anything_starts(arguments: list[str], cause: str) -> None:
    error = failure(*arguments)
    assert isinstance(error, InputError)
    assert cause in str(error)


def test_without_bokeh_it_names_the_extra(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setitem(sys.modules, "bokeh", None)
    error = failure()
    assert isinstance(error, InputError)
    assert "intercell[live]" in str(error)


def test_a_port_in_use_has_its_own_message() -> None:
    with socket.create_server(("127.0.0.1", 0)) as taken:
        error = failure("--port", str(taken.getsockname()[1]))
    assert isinstance(error, RunError)
    assert "is in use" in str(error)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_however_it_ends_it_leaves_no_process_and_no_open_port(
    tmp_path: Path, how: signal.Signals
) -> None:
    with started(tmp_path) as live:
        port = urlsplit(live.url).port
        live.await_slots()
        children = live.children()
        assert len(children) == 4
        live.process.send_signal(how)
        assert live.process.wait(60) == (-how if how == signal.SIGKILL else 0)
        eventually(lambda: all(map(ended, children)))
    socket.create_server(("127.0.0.1", port)).close()
    assert "Traceback" not in live.log.read_text()


@pytest.mark.slow
def test_with_air_it_waits_for_peers_and_releases_them_in_good_order(tmp_path: Path) -> None:
    with started(tmp_path, "--air", "127.0.0.1:0") as live:
        air = live.said(r"waiting at (\S+) for")[1]
        roles = (["coordinator"], ["bs-agent", "--cell", "0"], ["bs-agent", "--cell", "1"])
        peers = [subprocess.Popen([*COMMAND, *role, "--air", air]) for role in roles]
        try:
            live.await_slots()
            assert len(live.children()) == 1
            live.process.terminate()
            assert [process.wait(60) for process in (live.process, *peers)] == [0] * 4
        finally:
            for peer in peers:
                peer.kill()
                peer.wait()
