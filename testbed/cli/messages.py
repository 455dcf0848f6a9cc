"""The command that shows what the stations told each other."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from intercell.errors import InputError
from testbed.cli import options as opt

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
    overwrite: opt.Overwrite = False,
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
    signaling = [name for name, scheme in results.schemes.items() if not scheme.silent]
    names = [results._name_of(name.strip()) for name in given] or signaling
    if not names:
        raise InputError(f"no scheme of {folder} sent a message; run one such as distributed")
    chosen = {name: _of_slot(name, logs[name], slot) for name in names}
    if pcap:
        _write_capture(pcap, chosen, overwrite)
        return
    for place, (name, own) in enumerate(chosen.items()):
        lines = [f"{name} sends no message."]
        if own:
            first = [message for message in own if message.slot == own[0].slot]
            lines = [*slot_lines(name, own[0].slot, first, terminal_width(), whole)]
        elif name in signaling and slot is not None:
            lines = [f"{name} sent no message in slot {slot}."]
        elif name in signaling:
            lines = [f"{name} has no message in its log, {_span(logs[name])}"]
        print_lines(["", "", *lines] if place else lines)


def _of_slot(name: str, log: "SchemeLog", slot: int | None) -> "list[Message]":
    if slot is not None and slot not in log.slots:
        raise InputError(f"--slot: slot {slot} is not in the log of {name}, {_span(log)}")
    return [message for message in log.messages if slot in (None, message.slot)]


def _span(log: "SchemeLog") -> str:
    held = f"slots {log.slots[0]} to {log.slots[-1]}" if log.slots else "no slot"
    return f"which holds {held} of the first drop; the key log_slots sets how many."


def _write_capture(path: Path, logs: "dict[str, list[Message]]", overwrite: bool) -> None:
    from intercell.results.output_folder import atomic
    from testbed.report.capture import pcapng
    from testbed.report.settings import counted

    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; pass --overwrite to replace it")
    if not (count := sum(map(len, logs.values()))):
        raise InputError("--pcap: there is no message to write; the key log_slots keeps more slots")
    try:
        with atomic(path, "wb") as file:
            file.writelines(pcapng(logs))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None
    print(f"Wrote {counted(count, 'packet')} to {path}. Each has its fields in its comment.")
