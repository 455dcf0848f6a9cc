"""The page's ends of the pipes to the run."""

import json
import os
import pickle
import threading
import time
from typing import IO

from testbed.live.state import Request, State


class Feed:
    """Holds the newest state, and ends this process when the run's pipe closes."""

    def __init__(self, states: IO[bytes], requests: IO[bytes]) -> None:
        self._states, self._requests = states, requests
        self._take()
        threading.Thread(target=self._follow, daemon=True).start()

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._taken_at

    def ask(self, request: Request) -> None:
        self._requests.write(json.dumps(request).encode() + b"\n")
        self._requests.flush()

    def _take(self) -> None:
        try:
            self.state: State = pickle.load(self._states)
        except (EOFError, pickle.UnpicklingError):
            os._exit(0)
        self._taken_at = time.monotonic()

    def _follow(self) -> None:
        while True:
            self._take()
