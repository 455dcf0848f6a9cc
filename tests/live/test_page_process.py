"""The page's own process: whom it answers, and that the run never waits for it."""

import http.client
from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import urlsplit

import psutil
import pytest

from intercell.errors import RunError
from intercell.scenario import load_scenario
from intercell.transport.addresses import Address
from testbed.live import panels
from testbed.live.live_run import LiveRun
from testbed.live.page_process import PageProcess
from testbed.live.preparation import prepare
from testbed.live.state import FASTEST, Reply
from testbed.planning.resolved import ResolvedScenario
from testbed.running.inline import InlineEngine
from tests.live.running import ended, eventually
from tests.live.test_live_run import Viewer, small_plan

HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


def opened() -> PageProcess:
    return PageProcess(Address("127.0.0.1", "0"), lambda _: None)


@pytest.fixture(scope="module")
def page() -> Iterator[PageProcess]:
    with opened() as page:
        page.publish(Viewer(small_plan()).state)
        yield page


def get(page: PageProcess, path: str, headers: dict[str, str]) -> tuple[int, dict[str, str], str]:
    """Ask our own server on loopback, whatever the headers claim."""
    port = urlsplit(page.url).port
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=90)
    try:
        connection.request("GET", path, headers={k: v.format(port) for k, v in headers.items()})
        response = connection.getresponse()
        return response.status, dict(response.headers), response.read().decode()
    finally:
        connection.close()


@pytest.mark.parametrize("host", ["127.0.0.1:{}", "localhost:{}", "localhost:8000"])
def test_its_own_origin_may_open_the_websocket(page: PageProcess, host: str) -> None:
    assert get(page, "/ws", HANDSHAKE | {"Host": host, "Origin": f"http://{host}"})[0] == 101


@pytest.mark.parametrize(
    "origin", ["http://other.example", "http://other.example:{}", "http://127.0.0.1:1", "null"]
)
def test_a_foreign_origin_may_not(page: PageProcess, origin: str) -> None:
    assert get(page, "/ws", HANDSHAKE | {"Origin": origin})[0] == 403


def test_a_name_that_was_rebound_to_this_host_gets_nothing(page: PageProcess) -> None:
    rebound = {"Host": "other.example:{}", "Origin": "http://other.example:{}"}
    assert get(page, "/ws", HANDSHAKE | rebound)[0] == 403
    assert get(page, "/", {"Host": rebound["Host"]})[0] == 403


def test_another_site_may_link_to_the_page_and_not_embed_it(page: PageProcess) -> None:
    foreign = {"Sec-Fetch-Site": "cross-site"}
    assert get(page, "/autoload.js", foreign | {"Sec-Fetch-Dest": "script"})[0] == 403
    status, headers, body = get(page, "/", foreign | {"Sec-Fetch-Dest": "document"})
    assert status == 200
    assert headers["Content-Security-Policy"] == "frame-ancestors 'none'"
    assert 'src="/static/js/bokeh' in body
    assert 'src="http' not in body


def test_opening_the_page_asks_for_nothing(page: PageProcess) -> None:
    assert get(page, "/", {})[0] == get(page, "/", {})[0] == 200
    assert page.take_request() == {}


def test_slots_go_on_while_the_page_is_frozen_and_it_is_ended_all_the_same() -> None:
    # One state of this many subcarriers is more than a pipe holds.
    wide = {"radio.subcarriers": 4096, "network.users_per_cell": 1, "channel.fading": "none"}
    prepared, engine = (
        prepare(ResolvedScenario(load_scenario(None, wide)), "reuse-1"),
        InlineEngine(),
    )
    with opened() as page:
        child = psutil.Process(page.child.process.pid)
        child.suspend()
        show = LiveRun(prepared, FASTEST, page, lambda _: None)
        for _ in range(5):
            show.step(engine)
        assert child.status() == psutil.STATUS_STOPPED
    assert ended(child)


@pytest.mark.slow
def test_a_page_that_has_died_is_started_again_at_the_same_address() -> None:
    state = Viewer(small_plan()).state
    with opened() as page:
        child = psutil.Process(page.child.process.pid)
        child.kill()
        eventually(lambda: ended(child))
        page.publish(state)
        assert get(page, "/", {})[0] == 200


def test_a_page_that_keeps_dying_ends_the_run_however_seldom_that_looks(
    monkeypatch: pytest.MonkeyPatch,
) -> None:
    monkeypatch.setattr("testbed.running.supervisor.RESTART_AFTER_S", 0)
    state, page = Viewer(small_plan()).state, opened()
    page.child.arguments = ["testbed.absent"]
    with page:
        eventually(lambda: page.child.restarts == 0)
        with pytest.raises(RunError, match="keeps ending: it ended with status 1"):
            eventually(lambda: page.publish(state))


def test_names_and_messages_stay_text() -> None:
    state, tag = Viewer(small_plan()).state, "<img src=x>"
    assert state.reading
    state.reading.totals.links[0].kind = tag
    state = replace(
        state,
        setting=state.setting._replace(scheme=tag),
        notice=Reply(1, "refused", tag),
        news=tag,
    )
    renders = (panels.notice, panels.traffic, panels.processes)
    for html in (panels.status(state, 0.0), *(render(state) for render in renders)):
        assert "&lt;img" in html
        assert tag not in html
