import pytest


@pytest.fixture(autouse=True)
def short_steps(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr("testbed.live.live_run._STEP_S", 0.02)
