"""Commands that list or write things, and run nothing."""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from intercell.errors import InputError, suggest
from testbed.cli import options as opt


def schemes() -> None:
    """List the schemes."""
    from intercell.schemes import registry
    from testbed.cli.terminal import print_columns
    from testbed.report.fitting import terminal_width

    def summary(name: str) -> str:
        try:
            return registry.named(name).summary
        except InputError as error:
            return str(error)

    names, rows = registry.available(), []
    room = max(terminal_width() - max(map(len, names)) - 2, 20)
    for name in names:
        first, *rest = textwrap.wrap(summary(name), room) or [""]
        rows += [(name, first), *(("", line) for line in rest)]
    print_columns(rows, text_columns=2)
    print(
        '\nThe paper: S. M. Hosseini Andargoli and K. Mohamed-pour, "Joint subcarrier and power\n'
        'allocation for downlink cellular OFDMA systems by intercell interference limitation",\n'
        "Telecommunication Systems 53 (2013), doi:10.1007/s11235-013-9693-2."
    )


def init(
    name: Annotated[str, Argument(metavar="NAME", help="two-cell, cost, lte or nr.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Where to write it. Default: NAME.toml.")
    ] = None,
    overwrite: opt.Overwrite = False,
) -> None:
    """Write a commented scenario to start from."""
    templates = opt.templates()
    if (chosen := name.lower().removesuffix(".toml")) not in templates:
        raise InputError(f"unknown scenario '{name}'; {suggest(name, sorted(templates))}")
    out = out or Path(f"{chosen}.toml")
    _write(out, templates[chosen].read_text(encoding="utf-8").replace("FILE", out.name), overwrite)
    print(f"Wrote {out}; its first lines say how to run it.")


def channels(
    out: Annotated[Path, Option(metavar="FILE.npz", help="The trace to write.")],
    scenario: opt.ScenarioFile = None,
    settings: opt.Settings = None,
    drop: Annotated[int, Option(min=0, help="Which drop.")] = 0,
    overwrite: opt.Overwrite = False,
) -> None:
    """Write one drop's gains as a trace."""
    from intercell.radio.source import open_channel
    from intercell.radio.traces import write_trace
    from testbed.python.draw import checked_drop

    if out.suffix != ".npz":
        raise InputError(f"--out: '{out}' must end in .npz")
    _refuse_to_replace(out, overwrite)
    chosen = opt.scenario_of(scenario, None, settings)
    channel = open_channel(chosen)
    placed = checked_drop(channel, drop, "--drop")
    slots = channel.trace_slots or chosen.slots
    shape = (slots, len(placed.serving), channel.cells, channel.subcarriers)
    write_trace(out, placed.serving, shape, placed.blocks(0, slots))
    print(f"Wrote {out}: gain[slot, user, cell, subcarrier] has shape {shape}")
    if chosen.receiver.combines:
        irc = "; IRC then no longer adapts" if chosen.receiver.rejects else ""
        print(
            "Note: these are the gains after the combiner at equal powers. Replay them with "
            f"receiver.antennas = 1{irc}."
        )


def compose(
    scenario: opt.ScenarioFile = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Where to write it. Default: standard output.")
    ] = None,
    overwrite: opt.Overwrite = False,
) -> None:
    """Write the Compose file for a scenario: one container per process."""
    from testbed.planning.resolved import ResolvedScenario
    from testbed.running.compose import compose_file

    resolved = ResolvedScenario(opt.scenario_of(scenario, None, None))
    text = compose_file(resolved, scenario, out.parent if out else Path())
    if out is None:
        print(text, end="")
        return
    _write(out, text, overwrite)
    print(f"Wrote {out}; start it with: docker compose -f {out} up")


def keys(
    scenario: opt.ScenarioFile = None,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the keys.")] = Path("keys"),
) -> None:
    """Write a CURVE key pair for each process of a scenario."""
    from intercell.radio.source import open_channel
    from intercell.transport.security import write_keys

    write_keys(out, open_channel(opt.scenario_of(scenario, None, None)).cells)
    print(f"Wrote {out}. Give each host all .public files, and only its own .secret file.")


def _write(path: Path, text: str, overwrite: bool) -> None:
    from intercell.results.output_folder import atomic

    _refuse_to_replace(path, overwrite)
    try:
        with atomic(path) as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _refuse_to_replace(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; pass --overwrite to replace it")
