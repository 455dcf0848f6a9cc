"""The stages of a run, or of a sweep's points side by side: pilot drops first, then scored ones."""

import json
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from intercell.results.drops import DropRecord
from intercell.signaling.typical import TypicalMessage, typical_over_drops
from testbed.planning.batch_size import in_batches
from testbed.running.precision import Standing
from testbed.running.progress import PILOTS, Progress
from testbed.running.tasks import Answer, Survey, Task
from testbed.running.workers import Crew

_MOST_TASKS, _MOST_TASK_BYTES = 2000, 50e6  # beyond these, a task holds several batches
_LONG_RUN = 3e6  # slots of all stations, schemes and drops; about a minute
_ROUGH_PILOTS = range(-104, -100)
_GAINS_EVERY_S = 2.0
# `reuse-1` is as busy whatever these keys are, so points that differ in no other share their load.
_NOT_OF_LOAD = ("schemes", "variants", "options", "signaling", "backhaul", "drops", "precision")


@dataclass(eq=False)
class Work:
    """A run, or a point of a sweep. `task` holds all that is known of it so far."""

    task: Task
    place: str = ""  # what an error begins with
    survey: Survey = field(default_factory=Survey)
    standing: Standing = field(init=False)

    def __post_init__(self) -> None:
        self.standing = Standing(self.task.point.scenario)

    def piece(self, kind: str, **parts: Any) -> "Piece":
        return self, self.task.model_copy(update={"kind": kind, **parts})

    def note(self, **found: Any) -> None:
        self.task = self.task.model_copy(update={"found": self.task.found.model_copy(update=found)})


Piece = tuple[Work, Task]
ShowRough = Callable[[list[DropRecord]], None]


def _answers(
    crew: Crew, pieces: Sequence[Piece], advance: Callable[[float], None]
) -> Iterator[tuple[Work, Task, Answer]]:
    """`advance` is told the share of all that is done. Scored drops count each alike."""
    sizes = [len(task.drops) if task.kind == "play" else 1 for _, task in pieces]
    shares, done, total = [0.0] * len(pieces), 0.0, sum(sizes)

    def advance_piece(number: int, share: float) -> None:
        nonlocal done
        done = done + sizes[number] * (share - shares[number])
        shares[number] = share
        advance(min(round(done / total, 9), 1.0))

    if not pieces:
        return
    for number, answer in crew.run([task for _, task in pieces], advance_piece):
        if answer.error is not None:
            raise answer.failure(pieces[number][0].place)
        yield *pieces[number], answer
        advance_piece(number, 1.0)


def _piloted(
    crew: Crew, pieces: Sequence[Piece], progress: Progress, purpose: str
) -> Iterator[tuple[Work, Task, Answer]]:
    return _answers(crew, pieces, lambda share: progress(f"{PILOTS}: {purpose}", share, 1))


def survey(crew: Crew, works: Sequence[Work]) -> None:
    for work, _, answer in _answers(crew, [work.piece("survey") for work in works], lambda _: None):
        work.survey = answer.survey


def find_loads(
    crew: Crew, works: Sequence[Work], progress: Progress, show_rough: ShowRough | None = None
) -> None:
    """Find each load that is not known yet. A long run gets its rough table meanwhile."""
    alike: dict[str, list[Work]] = defaultdict(list)
    for work in works:
        scenario = work.task.point.scenario
        if scenario["traffic"]["utilization"] and work.task.found.offered_mbps is None:
            alike[json.dumps(scenario | dict.fromkeys(_NOT_OF_LOAD))].append(work)
    sharing = {group[0]: group for group in alike.values()}
    for kind, purpose in (("guess", "a first load"), ("load", "finding the load")):
        pieces = [group[0].piece(kind) for group in alike.values()]
        if kind == "load" and show_rough and _takes_long(works[0]):
            purpose = purpose if pieces else "a rough table"
            pieces.insert(0, works[0].piece("rough", drops=[*_ROUGH_PILOTS]))
        for first, task, answer in _piloted(crew, pieces, progress, purpose):
            if task.kind == "rough" and show_rough:
                show_rough(answer.records)
                continue
            for work in sharing[first]:
                work.note(offered_mbps=answer.found.offered_mbps)


def _takes_long(work: Work) -> bool:
    scenario, standing = work.task.point.scenario, work.standing
    if len(standing) or scenario["channel"]["trace"] or scenario["traffic"]["model"] != "ftp":
        return False
    return work.survey.station_slots * standing.goal > _LONG_RUN


def tune(crew: Crew, works: Sequence[Work], progress: Progress) -> None:
    """Choose each scheme's "auto" keys."""
    pieces = [work.piece("tune", scheme=name) for work in works for name in work.survey.searched]
    for work, task, answer in _piloted(crew, pieces, progress, "tuning"):
        tuned = dict.fromkeys(work.survey.searched[task.scheme], answer.found.schemes[task.scheme])
        work.note(schemes=dict(sorted((work.task.found.schemes | tuned).items())))


def find_typical_messages(crew: Crew, works: Sequence[Work], progress: Progress) -> None:
    pieces = [
        work.piece("typical", scheme=name, drops=[drop])
        for work in works
        for name, drops in work.survey.pilots.items()
        for drop in drops
    ]
    found: dict[tuple[Work, str, int], list[TypicalMessage]] = {}
    for work, task, answer in _piloted(crew, pieces, progress, "typical messages"):
        found[work, task.scheme, task.drops[0]] = answer.typical
    for work in works:
        # In the order of the drops and not of their ends, so that sums round alike on any workers.
        typical = {
            name: typical_over_drops(found[work, name, drop] for drop in drops)
            for name, drops in work.survey.pilots.items()
        }
        work.task = work.task.model_copy(update={"typical": typical})


def play(
    crew: Crew, works: Sequence[Work], progress: Progress
) -> Iterator[tuple[Work, DropRecord]]:
    """Yield each scored drop as it ends, until every standing is complete."""
    news = _News(works)
    while pieces := _in_pieces([w for w in works if not w.standing.complete], crew.size()):
        before = sum(len(work.standing) for work in works)
        count = sum(len(task.drops) for _, task in pieces)
        expected = max(sum(work.standing.expected for work in works), before + count)

        advance = partial(news.tell, progress, before, count, expected)
        for work, task, answer in _answers(crew, pieces, advance):
            for name, files in answer.files.items():
                _store(Path(task.folder or "", Path(name).name), files)
            for record in answer.records:
                work.standing.add(record)
                yield work, record


class _News:
    """What is done so far, and for a single run the gain whose interval is the widest."""

    def __init__(self, works: Sequence[Work]) -> None:
        self._works, self._gain, self._gain_drops = works, "", 0
        self._due = time.monotonic() + _GAINS_EVERY_S  # a quick run need not work them out

    def tell(self, progress: Progress, before: int, count: int, total: int, share: float) -> None:
        """That share is done of `count` drops, which come after so many others."""
        progress(self._text(), before + share * count, total)

    def _text(self) -> str:
        if len(self._works) > 1:
            complete = sum(work.standing.complete for work in self._works)
            return f"{complete} of {len(self._works)} points"
        standing = self._works[0].standing
        if len(standing) > max(self._gain_drops, 1) and (began := time.monotonic()) > self._due:
            gains = standing.gains()
            widest = max(gains, key=lambda name: gains[name].ci95_percent or 0.0, default="")
            if widest and gains[widest].percent is not None:
                self._gain = f"; {widest} {gains[widest].model_copy(update={'note': None})}"
            self._gain_drops = len(standing)
            self._due = time.monotonic() + max(_GAINS_EVERY_S, 20 * (time.monotonic() - began))
        about = "about " if self._works[0].task.point.scenario["precision"] else ""
        return f"{len(standing):,} of {about}{standing.expected:,} drops{self._gain}"


def _in_pieces(works: Sequence[Work], workers: int) -> list[Piece]:
    """Return a piece for each batch, or for several where all together would be too many or large.

    Batches shrink until every worker has as many as the others.
    """
    missing = [work.standing.missing for work in works]
    workers = max(workers, 1)
    drops = sum(map(len, missing))
    total_bytes = sum(
        len(own) * len(work.task.model_dump_json())
        for work, own in zip(works, missing, strict=True)
    )
    least = math.ceil(max(drops / _MOST_TASKS, total_bytes / _MOST_TASK_BYTES)) or 1
    pieces = []
    for work, own in zip(works, missing, strict=True):
        turns = math.ceil(drops / (workers * work.survey.batch_drops)) or 1
        size = max(math.ceil(drops / (workers * turns)), least)
        pieces += [work.piece("play", drops=batch) for batch in in_batches(own, size)]
    return pieces


def _store(drop: Path, files: dict[str, bytes]) -> None:
    partial_drop = drop.with_suffix(".partial")
    partial_drop.mkdir(exist_ok=True)
    for name, data in files.items():
        (partial_drop / Path(name).name).write_bytes(data)
    partial_drop.rename(drop)
