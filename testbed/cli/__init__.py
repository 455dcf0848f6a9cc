"""The `intercell` command. Each subcommand imports what it needs only when it runs."""

import atexit
import gc
import os
import signal
import sys
import threading

import typer

from intercell import __version__
from intercell.errors import OUT_OF_MEMORY, InputError, RunError
from testbed import ONE_THREAD
from testbed.cli import experiments, hosts, live, messages, tools
from testbed.cli.containers import in_users_words

_ORDERLY_END_S = 10

app = typer.Typer(
    name="intercell",
    help="Measure what a byte of coordination between base stations buys.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    *(experiments.run, experiments.sweep, experiments.dataset, experiments.report),
    *(messages.messages, live.live),
    *(tools.init, tools.schemes, tools.channels, tools.compose, tools.keys),
    *(hosts.channel_server, hosts.bs_agent, hosts.coordinator),
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"intercell {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, help="Show the version."
    ),
) -> None:
    pass


def _end_on_sigterm() -> None:
    """Give `docker stop` and `kill` the same orderly end as Ctrl-C, but with a deadline."""
    # Python runs a handler only between the main thread's bytecodes. The wakeup pipe is written at
    # once, and the kernel enforces the alarm, even during the interpreter's exit.
    heard, told = os.pipe()
    os.set_blocking(told, False)

    def set_deadline() -> None:
        while signal.SIGTERM not in os.read(heard, 64):
            pass
        signal.alarm(_ORDERLY_END_S)

    threading.Thread(target=set_deadline, daemon=True).start()
    signal.set_wakeup_fd(told, warn_on_full_buffer=False)
    os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))  # a fork's end is not ours
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def main() -> None:
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    atexit.register(gc.freeze)  # a last search of all objects for cycles takes half a second
    if os.name == "posix":
        _end_on_sigterm()
    try:
        app(prog_name="intercell")
    except (InputError, RunError, MemoryError) as error:
        reason = OUT_OF_MEMORY if isinstance(error, MemoryError) else error
        print(in_users_words(f"intercell: {reason}"), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
