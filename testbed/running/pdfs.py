"""Figures drawn as PDF on a second core, since that is half of a report's time.

`python -m` runs the child. It only saves time: the parent draws whatever the child has not.
"""

import asyncio
import os
import pickle
from asyncio.subprocess import Process
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

from intercell.errors import RunError
from testbed.running.cores import cores
from testbed.running.supervisor import Child, answer_parent, ask, supervising

if TYPE_CHECKING:  # the child is started before the parent spends a second on importing Matplotlib
    from testbed.report.canvas import StyledFigure
    from testbed.report.page import OrderPdf

_PATIENCE_S = 2.0  # for a figure that the child has begun


@contextmanager
def second_core() -> Iterator["OrderPdf | None"]:
    """Yield None if there is no child. It draws in the order given, so fetch the last first."""
    waiting: asyncio.Queue[tuple[bytes, Future[bytes]]] = asyncio.Queue()

    async def talk(process: Process) -> None:
        await ask(process, b"")  # it loads the backend and the fonts while the parent is busy
        while True:
            pickled, pdf = await waiting.get()
            if pdf.set_running_or_notify_cancel():
                pdf.set_result(await ask(process, pickled))

    def order(figure: "StyledFigure") -> Callable[[], bytes]:
        pickled, pdf = pickle.dumps(figure), Future[bytes]()
        loop.call_soon_threadsafe(waiting.put_nowait, (pickled, pdf))

        def fetch() -> bytes:
            with suppress(TimeoutError):
                if not pdf.cancel():
                    return pdf.result(_PATIENCE_S)
            return _draw(pickled)

        return fetch

    with ExitStack() as stack:
        started = False
        if cores() > 1:
            with suppress(RunError):
                child = Child("the PDF drawer", ["testbed.running.pdfs"], talk=talk)
                _, loop = stack.enter_context(supervising(child))
                started = True
        yield order if started else None


def _draw(pickled: bytes) -> bytes:
    """Return the PDF of a pickled figure, or with no bytes that of an empty one."""
    from testbed.report.canvas import house_style, new_figure

    with house_style():
        figure: StyledFigure = pickle.loads(pickled) if pickled else new_figure("", "")[0]
    return figure.pdf()


if __name__ == "__main__":
    answer_parent(os.fdopen(0, "rb", closefd=False), lambda pickled, _: _draw(pickled))
