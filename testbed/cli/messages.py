"""The command that shows what the stations told each other."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from intercell.errors import InputError

if TYPE_CHECKING:
    from intercell.results.messages import Message, SchemeLog


def messages(
    folder: Annotated[Path, Argument(metavar="RESULTS", help="The folder of a run.")],
    schemes: Annotated[
        list[str] | None,
        Option("--scheme", metavar="NAME", help="Only this scheme. Default: all that signal."),
    ] = None,
    slot: Annotated[
        int | None,
        Option(metavar="N", help="Default: the first with a message; with --pcap, all logged."),
    ] = None,
    whole: Annotated[bool, Option("--all", help="Print every value of large fields.")] = False,
    pcap: Annotated[
        Path | None, Option(metavar="FILE", help="Write a pcapng file for Wireshark instead.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the --pcap file.")] = False,
) -> None:
    """Show the messages of one slot of a run."""
    from testbed.cli.terminal import print_lines
    from testbed.python.results import Results
    from testbed.report.fitting import terminal_width
    from testbed.report.message_text import slot_lines

    if (folder / "sweep.json").exists() and not (folder / "summary.json").exists():
        raise InputError(f"{folder} holds a sweep, which keeps no messages; run one of its points")
    results = Results(folder)
    logs = results._logs
    given = [
        part for name in schemes or () for part in ([name] if name in logs else name.split(","))
    ]
    signaling = [name for name, scheme in results.schemes.items() if scheme.talks]
    names = [results._name_of(name.strip()) for name in given] or signaling
    if not names:
        raise InputError(f"no scheme of {folder} sent a message; run one such as distributed")
    if slot is not None and all(slot not in logs[name].slots for name in names):
        raise InputError(f"--slot: {_not_logged(names[0], logs[names[0]], slot)}")
    chosen = {name: [m for m in logs[name].messages if slot in (None, m.slot)] for name in names}
    if pcap:
        _write_capture(pcap, chosen, overwrite)
        return
    for place, (name, own) in enumerate(chosen.items()):
        lines = [f"{name} sends no message."]
        if own:
            first = [message for message in own if message.slot == own[0].slot]
            lines = [*slot_lines(name, own[0].slot, first, terminal_width(), whole)]
        elif name in signaling and slot is None:
            lines = [f"{name} has no message in its log, {_span(logs[name])}"]
        elif name in signaling and slot is not None:
            quiet = f"{name} sent no message in slot {slot}."
            lines = [quiet if slot in logs[name].slots else _not_logged(name, logs[name], slot)]
        print_lines(["", "", *lines] if place else lines)


def _not_logged(name: str, log: "SchemeLog", slot: int) -> str:
    return f"slot {slot} is not in the log of {name}, {_span(log)}"


def _span(log: "SchemeLog") -> str:
    from intercell.scenario.limits import LOG_BYTES

    held = f"slots {log.slots[0]} to {log.slots[-1]}" if log.slots else "no slot"
    return f"which holds {held}. The key log_slots sets how many, up to {LOG_BYTES / 1e6:g} MB."


def _write_capture(path: Path, logs: "dict[str, list[Message]]", overwrite: bool) -> None:
    from intercell.results.output_folder import atomic
    from intercell.units import counted
    from testbed.report.capture import pcapng

    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; pass --overwrite to replace it")
    if not (count := sum(map(len, logs.values()))):
        raise InputError("--pcap: those schemes have no logged message in those slots")
    try:
        with atomic(path, "wb") as file:
            file.writelines(pcapng(logs))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None
    print(f"Wrote {counted(count, 'packet')} to {path}. Each has its fields in its comment.")
