"""What differs under Compose, where a user sets variables and cannot pass flags."""

import os
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from intercell.errors import InputError, RunError

if TYPE_CHECKING:
    from channel_server.slot_loop import Engine
    from intercell.transport.addresses import Address
    from intercell.transport.security import Security
    from testbed.planning.resolved import ResolvedScenario
    from testbed.running.engines import Connect, Say

_RUN_ONE = "docker compose run --rm --no-deps channel-server"
_SETTING = r"""'[^']*'|"[^"]*"|[\w.-]+=\S*[^\s.,;]"""


def containers() -> int:
    """Return how many stations and coordinators the Compose file has, or 0 outside Compose."""
    count = os.environ.get("INTERCELL_CONTAINERS", "")
    return int(count) if count.isdecimal() else 0


def in_users_words(text: str) -> str:
    """Return advice that names flags in the form that works here."""
    if not containers():
        return text

    def as_variable(flags: re.Match[str]) -> str:
        settings = " ".join(
            own[1:-1] if own[0] in "'\"" else own
            for own in re.findall(f"--set ({_SETTING})", flags[0])
        )
        return f"INTERCELL_SET={shlex.quote(settings)}"

    text = re.sub(rf"--set (?:{_SETTING})(?: --set (?:{_SETTING}))*", as_variable, text)
    text = re.sub(r"--scheme (?!or |to )([\w./@=,-]*[\w/])", r"INTERCELL_SCHEME=\1", text)
    text = re.sub(r"\bintercell (?=messages |(?:run|sweep) --resume)", f"{_RUN_ONE} ", text)
    for flag, variable in (("scheme", "SCHEME"), ("set", "SET"), ("placebos", "PLACEBOS=1")):
        text = re.sub(rf"(?<!\S)--{flag}\b(?! or INTERCELL)", f"INTERCELL_{variable}", text)
    return text


def settings_of_environment() -> list[str]:
    """Return each KEY=VALUE of INTERCELL_SET. Only a space before another key parts two."""
    text = os.environ.get("INTERCELL_SET", "")
    settings = list[str]()
    depth = 0  # of brackets, within which a TOML table has keys of its own
    for word in re.findall(r"""(?:"[^"]*"|'[^']*'|\S)+""", text):
        if not depth and word == "--set":
            continue
        if not depth and word[0] in "'\"" and word[0] == word[-1] and "=" in word:
            settings.append(word[1:-1])  # quoted as a whole, as for a shell
            continue
        if settings and (depth or not re.match(r"[\w.-]+=", word)):
            settings[-1] += f" {word}"
        else:
            settings.append(word)
        bare = re.sub(r""""[^"]*"|'[^']*'""", "", word)
        depth = max(depth + sum(map(bare.count, "[{")) - sum(map(bare.count, "]}")), 0)
    if settings and "=" not in settings[0]:
        raise InputError(
            f"INTERCELL_SET: '{settings[0]}' is not KEY=VALUE, as in "
            'INTERCELL_SET="signaling.bits=4 backhaul.delay_ms=5"'
        )
    return settings


@contextmanager
def ending_together(
    connect: "Connect", address: "Address", security: "Security"
) -> Iterator["Connect"]:
    """Yield `connect`. If the server fails before it listens, tell the other containers why.

    Otherwise they would wait out their deadline, and bury the cause under their own errors.
    """
    from channel_server.node_server import turn_away

    listened = False

    @contextmanager
    def watched(resolved: "ResolvedScenario", say: "Say") -> Iterator["Engine"]:
        nonlocal listened
        if 0 < containers() <= (cells := resolved.channel.cells):
            raise InputError(
                f"the scenario has {cells} cells, and this Compose file {containers() - 1} "
                "stations; write another with `intercell compose SCENARIO --out FILE`"
            )
        listened = True
        with connect(resolved, say) as engine:
            yield engine

    try:
        yield watched
    except (InputError, RunError) as error:
        if containers() and not listened:
            with suppress(InputError, RunError):
                turn_away(address, security, containers(), str(error))
        raise
