import os
import signal
from pathlib import Path

import pytest
import pytest_asyncio

from testbed import ONE_THREAD

os.environ.update(ONE_THREAD)  # before NumPy loads
# Child processes must run this checkout, whichever intercell is installed.
os.environ["PYTHONPATH"] = str(Path(__file__).parents[1])
for name in ("SCHEME", "SCENARIO", "SET", "PLACEBOS", "SECRET", "CONTAINERS"):
    os.environ.pop(f"INTERCELL_{name}", None)
os.environ["COLUMNS"] = "80"
# A shell's background job ignores Ctrl-C, and the processes under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
pytest.register_assert_rewrite("tests.rig")


@pytest.fixture
def rig(tmp_path):
    from tests.rig import Rig

    rig = Rig(tmp_path)
    yield rig
    rig.close()


@pytest_asyncio.fixture
async def async_rig(tmp_path):
    from tests.rig import AsyncRig

    async with AsyncRig(tmp_path) as rig:
        yield rig
