"""The Compose file of a scenario, in the syntax that docker-compose 1.29 and Compose share."""

import json
import os
from pathlib import Path

from intercell.errors import InputError
from intercell.scenario.backhaul import COORDINATOR
from intercell.scenario.paths import expanded, paths_in
from intercell.scenario.reader import written_paths
from intercell.schemes import registry
from intercell.transport.security import role
from testbed.planning.resolved import ResolvedScenario

_MOST_STEPS = 10_000  # along a path and its links

_HEAD = """\
# Written by `intercell compose`: one container per process.
# INTERCELL_SCHEME, INTERCELL_SCENARIO and INTERCELL_SET choose what runs.
# Their paths start at this folder.
# --insecure is safe here: `air` and `backhaul` are internal to these containers.

x-process: &process
  image: ${{INTERCELL_IMAGE:-intercell}}
  pull_policy: never
  init: true
  volumes:
    - .:/project:ro
  environment:
    INTERCELL_SCHEME: ${{INTERCELL_SCHEME:-}}
    INTERCELL_PLACEBOS: ${{INTERCELL_PLACEBOS:-}}
    INTERCELL_SCENARIO: {scenario}
    INTERCELL_SET: ${{INTERCELL_SET:-}}
    INTERCELL_CONTAINERS: "{containers}"  # the stations and the coordinator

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
    default = _inside(folder, scenario, "the scenario") if scenario else ""
    if scenario:
        for key, written in written_paths(scenario):
            _check_written(folder, os.path.dirname(default), key, written)
    for key, path in paths_in(resolved.scenario.model_dump()):
        place = _inside(folder, path, key)
        if key == "schemes" or key.startswith("variants."):  # unused variants are loaded too
            _check_data_files(folder, place, path)
    files = [_inside(folder, name, "schemes") for name in resolved.scenario.scheme_files]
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
                containers=len(cells) + 1,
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


def _check_data_files(folder: Path, place: str, scheme_file: str) -> None:
    entry = registry.load(scheme_file)
    key = f"scheme '{entry.name}': data_files"
    for name, file in entry.data.items():
        _check_written(folder, os.path.dirname(place), key, name)
        _inside(folder, file.path, key)


def _check_written(folder: Path, start: str, key: str, written: str) -> None:
    """Refuse a path that containers cannot follow from `start`, a folder within `folder`."""
    path = expanded(written)
    place = os.path.normpath(os.path.join(start, path))
    if not os.path.isabs(place) and Path(place).parts[:1] != ("..",):
        _check_links(folder, place, key)
        return
    # Containers know the folder by another name, so this fails there even if it ends inside.
    inside = _place_in(folder, os.path.abspath(folder / place))
    if inside is None:
        raise _outside(folder, written, key)
    _check_links(folder, inside, key)
    relative = Path(os.path.relpath(inside, start or ".")).as_posix()
    raise InputError(
        f"{key}: containers need a relative path that stays within {folder.resolve()}; "
        f"write '{relative}' in place of {written}"
    )


def _inside(folder: Path, file: str | Path, key: str) -> str:
    """Return the file's path from the folder, which is all that containers see."""
    place = _place_in(folder, file)
    if place is None:
        raise _outside(folder, file, key)
    _check_links(folder, place, key)
    if set(place) & set('$"}\\\n'):
        raise InputError(f'{key}: {file}: Compose cannot take a path with any of $ " }} \\')
    return place


def _place_in(folder: Path, file: str | Path) -> str | None:
    """Return the file's path from the folder, by whichever name it has the folder, or None."""
    path, real = Path(file).absolute(), folder.resolve()
    for parent in path.parents:
        if parent.resolve() == real:
            place = Path(os.path.normpath(path.relative_to(parent)))
            return None if place.parts[:1] == ("..",) else place.as_posix()
    return None


def _check_links(folder: Path, place: str, key: str) -> None:
    """Follow a path as a container would, where only a relative link within the folder works."""
    real = folder.resolve()
    at, ahead = real, [(step, real) for step in Path(place).parts]  # each with the link it is from
    for _ in range(_MOST_STEPS):
        if not ahead:
            return
        step, link = ahead.pop(0)
        if step == ".." and at == real:
            raise _bad_link(real, link, key)
        if step == "..":
            at = at.parent
        elif (at / step).is_symlink():
            link = at / step
            if link.readlink().is_absolute():
                raise _bad_link(real, link, key)
            ahead[:0] = [(part, link) for part in link.readlink().parts]
        else:
            at = at / step
    raise InputError(f"{key}: {place} is a loop of symbolic links")


def _bad_link(folder: Path, link: Path, key: str) -> InputError:
    target = Path(os.path.realpath(link))
    cure = f"replace the link with a copy of {target}"
    if target.is_relative_to(folder):
        cure = f"make it a link to '{os.path.relpath(target, link.parent)}'"
    return InputError(
        f"{key}: {link.relative_to(folder)} is a symbolic link to {link.readlink()}, and "
        f"containers follow only relative links that stay within {folder}; {cure}"
    )


def _outside(folder: Path, file: str | Path, key: str) -> InputError:
    return InputError(
        f"{key}: {file} is outside {folder.resolve()}, which is all that containers see; copy it "
        "into that folder, and name the copy by a relative path"
    )
