"""Scenario files as people save them."""

import os
from pathlib import Path

import pytest

from intercell.errors import InputError
from intercell.scenario import load_scenario
from intercell.scenario.text import read_text

TEXT = '# Été à Zürich\nseed = 7\n\n[channel]\ntrace = "é.npz"\n'


@pytest.fixture
def path(tmp_path: Path) -> Path:
    return tmp_path / "mon scénario.toml"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(mark, name) for mark in ("", "\ufeff") for name in ("utf-8", "utf-16-le", "utf-16-be")]
    + [("\ufeff", "utf-32-le"), ("\ufeff\ufeff", "utf-8")],
)
def test_unicode_with_any_line_end_gives_the_same_text(
    path: Path, mark: str, encoding: str, line_end: str
) -> None:
    path.write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert read_text(path, 1000) == TEXT


@pytest.mark.parametrize(("comment", "encoding"), [("Été", "cp1252"), ("基地局表", "shift-jis")])
def test_a_code_page_does_not_matter_in_a_comment(path: Path, comment: str, encoding: str) -> None:
    path.write_bytes(f"# {comment}\nseed = 7  # {comment}\nslots = 3\n".encode(encoding))
    assert load_scenario(path) == load_scenario({"seed": 7, "slots": 3})


def test_a_code_page_is_not_guessed_in_a_path(path: Path) -> None:
    path.write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(InputError, match=r"channel\.trace: .*save the file as UTF-8"):
        load_scenario(path)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("slot_ms = 0,5", "line 2.*decimals with a point"),
        ("My first study", "line 2.*starts with #"),
        ("bound = True", "line 2.*lower case"),
        ("on_failure = stop", "line 2.*quotation marks"),
        ("on_failure = “stop”", "line 2.*straight quotation marks"),
        ("slots\xa0= 2", "line 2.*outside ASCII"),
        (r'channel.trace = "C:\Users\a.npz"', "line 2.*paths with /"),
        (r'channel.trace = "data\trace.npz"', r"channel\.trace.*paths with /"),
        ("a" + ".a" * 2000 + " = 1", "nested too deeply"),
        ("a = " + "[" * 2000, "nested too deeply"),
        ("\0\0", "not a text file"),
    ],
    ids=lambda text: ascii(text[:24]),
)
def test_a_slip_in_typing_is_named_with_its_cure(path: Path, line: str, message: str) -> None:
    path.write_text(f"seed = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_scenario(path)


def test_a_path_that_holds_no_usable_file_is_bad_input(path: Path) -> None:
    path.write_text("#" * 11)
    os.mkfifo(path.with_name("pipe"))
    path.with_name("loop").symlink_to("loop")
    for place, problem in (
        (path, "has 11 bytes, and the limit is 10"),
        (path.with_name("absent"), "no such file"),
        (path.parent, "is a folder"),
        (path.with_name("pipe"), "is not a regular file"),
        (path.with_name("loop"), "cannot be read"),
    ):
        with pytest.raises(InputError, match=f"{place.name}: {problem}"):
            read_text(place, 10)


@pytest.mark.skipif(os.geteuid() == 0, reason="root may read any file")
def test_a_file_without_read_permission_is_bad_input(path: Path) -> None:
    path.touch(mode=0)
    with pytest.raises(InputError, match="cannot be read: Permission denied"):
        read_text(path, 10)
