"""A PDF is the same whichever process draws it, and needs no child."""

from concurrent.futures import Future

import pytest

from testbed.report.canvas import house_style, new_figure
from testbed.running import pdfs


class Begun(Future):
    """Makes the parent wait for the child."""

    def cancel(self):
        return False


@pytest.fixture
def figure(monkeypatch):
    monkeypatch.setattr(pdfs, "cores", lambda: 2)
    with house_style():
        figure, (axes,) = new_figure("slot", "rate")
        axes.plot([1, 3, 2])
    return figure


@pytest.mark.slow
def test_the_child_draws_the_same_bytes(figure, monkeypatch):
    monkeypatch.setattr(pdfs, "Future", Begun)
    monkeypatch.setattr(pdfs, "_PATIENCE_S", 120)
    monkeypatch.setattr(pdfs, "_draw", lambda _: b"drawn by the parent")
    with pdfs.second_core() as order:
        assert order(figure)() == figure.pdf()


@pytest.mark.parametrize("trouble", ["cannot start", "dies at once", "never answers"])
def test_the_parent_draws_what_the_child_does_not(figure, monkeypatch, tmp_path, trouble):
    python = tmp_path / "python"
    if trouble != "cannot start":
        python.write_text("#!/bin/sh\n" + "cat >/dev/null\n" * (trouble == "never answers"))
        python.chmod(0o755)
    if trouble == "never answers":
        monkeypatch.setattr(pdfs, "Future", Begun)
        monkeypatch.setattr(pdfs, "_PATIENCE_S", 0.01)
    monkeypatch.setattr("sys.executable", str(python))
    monkeypatch.setattr(type(figure), "pdf", lambda own: own.axes[0].get_xlabel().encode())
    with pdfs.second_core() as order:
        assert order is None if trouble == "cannot start" else order(figure)() == b"slot"
