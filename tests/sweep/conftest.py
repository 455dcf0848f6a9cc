from collections.abc import Iterator
from pathlib import Path

import pytest

from tests.sweep.commands import Cluster


@pytest.fixture
def dask(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[Cluster]:
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with Cluster(tmp_path) as running:
        yield running
