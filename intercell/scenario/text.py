"""Text files as people save them. Scenarios and CSV files are decoded here and nowhere else."""

import codecs
import io
import json
import os
import re
import shlex
import stat
from pathlib import Path
from typing import Annotated, ClassVar, Self, TextIO

from pydantic import field_validator, model_validator

from intercell.errors import InputError
from intercell.scenario.section import KeyProblem, Section, one_of

# Stands for bytes that could not be decoded. A legacy code page cannot be told from its bytes, so
# none is guessed: the caller refuses this character where it matters and ignores it elsewhere.
UNDECODED = "\ufffd"
BYTE_ORDER_MARK = "\ufeff"

_MARKS = (  # UTF-32's begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class TableFault(Exception):
    """Something wrong in a user's table. The caller adds the file's name."""


class TableFormat(Section):
    """The keys that settle what a table's file cannot say of itself."""

    KEY: ClassVar[str]  # where these keys are in a scenario

    encoding: str | None = None
    decimal: Annotated[str, one_of("point", "comma")] | None = None
    sheet: str | None = None
    carrier: str | int | float | None = None

    def option(self, key: str, value: object) -> str:
        """Return the flag that sets one of these keys, ready for a shell."""
        is_word = isinstance(value, str) and re.fullmatch(
            r"(?!true|false|inf|nan)[a-zA-Z][\w-]*", value
        )
        is_number = key == "carrier" and re.fullmatch(r"[1-9]\d*(\.\d+)?", str(value))
        text = value if is_word or is_number else _toml(value)
        return f"--set {shlex.quote(f'{self.KEY}.{key}={text}')}"

    @field_validator("sheet", mode="before")
    @classmethod
    def _named_by_a_number(cls, sheet: object) -> object:
        return str(sheet) if type(sheet) is int else sheet  # as --set sheet=2024 gives it

    @model_validator(mode="after")
    def _known_encoding(self) -> Self:
        if self.encoding is not None:
            try:
                b"slot".decode(self.encoding, "replace")
            except (LookupError, ValueError):
                problem = f"unknown encoding {self.encoding!r}; Western Windows uses 'cp1252'"
                raise KeyProblem("encoding", problem) from None
        return self


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}={_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(round(value, 7) if isinstance(value, float) else value, ensure_ascii=False)


def open_file(path: Path) -> io.BufferedReader:
    """Open a user's file for reading, or say why that cannot be done."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISREG(mode):
            return path.open("rb")
        # A pipe or a device could keep its reader waiting for good.
        problem = "is a folder, not a file" if stat.S_ISDIR(mode) else "is not a regular file"
    except FileNotFoundError:
        problem = "no such file"
    except OSError as error:
        problem = f"cannot be read: {error.strerror}"
    except ValueError:
        problem = "is not a valid file name"
    raise InputError(f"{path}: {problem}")


def open_text(path: Path, encoding: str | None = None) -> TextIO:
    """Open a file as a stream of text with LF line ends. A byte-order mark outranks `encoding`."""
    file = open_file(path)
    head = file.read(4096)
    file.seek(0)
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    return io.TextIOWrapper(file, marked or _unmarked_wide(head) or encoding or "utf-8", "replace")


def read_text(path: Path, most_bytes: int, encoding: str | None = None) -> str:
    """Return a file's text with LF line ends."""
    try:
        with open_text(path, encoding) as stream:
            size = os.fstat(stream.fileno()).st_size
            if size > most_bytes:
                raise InputError(f"{path}: has {size:,} bytes, and the limit is {most_bytes:,}")
            text = stream.read(most_bytes)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return text.lstrip(BYTE_ORDER_MARK)


def _unmarked_wide(head: bytes) -> str | None:
    """Recognize UTF-16 by the zero that accompanies each ASCII character."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= max(4 * min(even, odd), len(head) // 32):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
