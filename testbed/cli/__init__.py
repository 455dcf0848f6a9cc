"""The `intercell` command. Each subcommand imports what it needs only when it runs."""

import os
import signal
import sys

import typer

from testbed.cli import experiments, hosts, live, tools
from testbed.threads import ONE_THREAD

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
    *(experiments.run, experiments.sweep, experiments.report, live.live),
    *(tools.schemes, tools.channels, tools.compose, tools.keys),
    *(hosts.channel_server, hosts.bs_agent, hosts.coordinator),
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from intercell.version import __version__

        print(f"intercell {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, help="Show the version."
    ),
) -> None:
    pass


def main() -> None:
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    # `docker stop` and `kill` get the same orderly end as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="intercell")
    except (ValueError, RuntimeError) as error:
        from intercell.errors import InputError, RunError

        if not isinstance(error, InputError | RunError):
            raise
        print(f"intercell: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
