"""The tutorial notebook, in a real kernel."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

TUTORIAL = Path(__file__).parents[2] / "examples" / "tutorial.ipynb"


class Client(NotebookClient):
    """Also keeps the progress bars, which are gone from the finished notebook."""

    bars = 0

    def process_message(self, message, *more):
        self.bars += "<progress" in message["content"].get("data", {}).get("text/html", "")
        return super().process_message(message, *more)


def test_the_tutorial_is_stored_without_outputs():
    cells = nbformat.read(TUTORIAL, 4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_progress_tables_and_figures(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(TUTORIAL, 4)
    # A bar, however quick the machine is.
    notebook.cells.insert(
        0, nbformat.v4.new_code_cell("import testbed.python.notebook as n; n._EVERY_S /= 100")
    )
    notebook.cells.append(
        nbformat.v4.new_code_cell("assert results.schemes['GiveWay'].difference_bps > 0\ndelays")
    )
    client = Client(notebook, timeout=300, resources={"metadata": {"path": tmp_path}})
    outputs = [output for cell in client.execute().cells for output in cell.get("outputs", ())]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    shown = [output.data for output in outputs if "data" in output]
    pages = [forms.get("text/html", "") for forms in shown]
    assert sum("<table" in page and "<img" in page for page in pages) == 3
    assert sum("image/png" in forms for forms in shown) == 2
    assert client.bars
    assert not any("<progress" in page for page in pages)
    assert (tmp_path / "delay.pdf").read_bytes().startswith(b"%PDF")
