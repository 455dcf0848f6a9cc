"""The Compose file of a scenario, in the syntax that docker-compose 1.29 and Compose share."""

import json
import os
from pathlib import Path

from channel_server.resolved import ResolvedScenario
from intercell.errors import InputError
from intercell.scenario.backhaul import COORDINATOR
from intercell.transport.security import role

_HEAD = """\
# Written by `intercell compose`: one container per process.
# INTERCELL_SCHEME and INTERCELL_SCENARIO choose what runs; their paths start at this folder.
# --insecure is safe here: `air` and `backhaul` are internal to these containers.

x-process: &process
  image: ${{INTERCELL_IMAGE:-intercell}}
  pull_policy: never
  init: true
  volumes:
    - .:/project:ro
  environment:
    INTERCELL_SCHEME: ${{INTERCELL_SCHEME:-}}
    INTERCELL_SCENARIO: {scenario}

x-live: &live
  <<: *process
  image: ${{INTERCELL_IMAGE:-intercell}}-live
  profiles: [live]

services:
  channel-server:
    <<: *process{build}
    command: channel-server --air channel-server:5555 --insecure
    volumes:
      - .:/project:ro
      - ./results:/project/results
    networks: [air]
"""

_BUILD = """
    pull_policy: build
    build:
      context: .
      args:
        BASE_IMAGE: ${{INTERCELL_BASE_IMAGE:-python:3.12-slim}}
        EXTRAS: "{extras}\""""

_NODE = """
  {name}:
    <<: *{kind}{image_source}
    command: >-
      {command} --air {server}:5555 --backhaul {name}.backhaul:5556
      --insecure --join-timeout {patience_s}{schemes}
    networks:
      air: {{}}
      backhaul: {{aliases: [{name}.backhaul]}}
"""

_LIVE = """
  # `docker compose --profile live up live` serves the live page from containers of its own.
  live:
    <<: *live
    depends_on: [{nodes}]
    command: live --air live.air:5555 --listen 0.0.0.0 --port ${{INTERCELL_PORT:-5006}} --insecure
    ports:
      - 127.0.0.1:${{INTERCELL_PORT:-5006}}:${{INTERCELL_PORT:-5006}}
    networks:
      air: {{aliases: [live.air]}}
      page: {{}}
"""

_NETWORKS = """
networks:
  air: {internal: true}
  backhaul: {internal: true}
  page: {}
"""


def compose_file(resolved: ResolvedScenario, scenario: Path | None, folder: Path) -> str:
    """Return the file for `folder`. It builds the image if that is intercell's own folder."""
    if trace := resolved.scenario.channel.trace:
        _inside(folder, trace)
    for rival in resolved.rivals.values():
        for name, file in rival.entry.data.items() if rival.entry.source else ():
            _inside(folder, file.path)
            if os.path.isabs(name):
                raise InputError(f"data_files: containers need a relative path in place of {name}")
    files = [_inside(folder, name) for name in resolved.scenario.scheme_files]
    default = _inside(folder, scenario) if scenario else ""
    builds = (folder / "docker" / "entrypoint.sh").is_file()

    def node(number: int, prefix: str, server: str, image_source: str) -> str:
        return _NODE.format(
            name=prefix + role(number),
            kind="live" if prefix else "process",
            image_source=image_source,
            command="coordinator" if number == COORDINATOR else f"bs-agent --cell {number}",
            server=server,
            patience_s=30 + 2 * max(resolved.channel.cells - 2, 0),
            schemes="".join(f' --scheme "{file}"' for file in files),
        )

    # One service builds each image; `depends_on` makes docker-compose 1.29 do that first.
    cells, after = range(resolved.channel.cells), "\n    depends_on: [{}]".format
    return "".join(
        [
            _HEAD.format(
                scenario=json.dumps(f"${{INTERCELL_SCENARIO:-{default}}}", ensure_ascii=False),
                build=_BUILD.format(extras="") * builds,
            ),
            *(
                node(n, "", "channel-server", after("channel-server"))
                for n in [*cells, COORDINATOR]
            ),
            _LIVE.format(nodes=", ".join(f"live-{role(n)}" for n in [*cells, COORDINATOR])),
            *(node(n, "live-", "live.air", after("live-coordinator")) for n in cells),
            node(COORDINATOR, "live-", "live.air", _BUILD.format(extras="live") * builds),
            _NETWORKS,
        ]
    )


def _inside(folder: Path, file: str | Path) -> str:
    """Return the file's path from the folder, which is all that containers see."""
    path = Path(os.path.relpath(file, folder)).as_posix()
    if path.startswith("../"):
        raise InputError(f"{file} is outside {folder.absolute()}, which is all that containers see")
    if set(path) & set('$"}\\\n'):
        raise InputError(f'{file}: Compose cannot take a path with any of $ " }} \\')
    return path
