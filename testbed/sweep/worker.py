"""A local worker: a point on each line of standard input, and its outcome on standard output."""

import _thread
import os
import queue
import signal
import sys
import threading
import time
from contextlib import suppress

from testbed.sweep.point import answer

_TIDY_UP_S = 1.0


def _listen(requests: queue.SimpleQueue[bytes]) -> None:
    """End the process when its input closes, as it does however the sweep ends."""
    with open(0, "rb", closefd=False) as lines:
        for line in lines:
            requests.put(line)
    _thread.interrupt_main()  # so that the point under way removes its temporary folder
    requests.put(b"")
    time.sleep(_TIDY_UP_S)
    os._exit(1)


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a scheme may print
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    with suppress(KeyboardInterrupt, BrokenPipeError):
        threading.Thread(target=_listen, args=[requests], daemon=True).start()
        while (request := requests.get()).endswith(b"\n"):
            answers.write(answer(request.decode()).encode() + b"\n")
            sys.stdout.flush()
            answers.flush()
    os._exit(0)


if __name__ == "__main__":
    main()
