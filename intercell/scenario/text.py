"""Text files as people save them."""

from pathlib import Path


def read_text(path: Path, most_bytes: int) -> str:
    """Return a file's text with LF line ends."""
    return path.read_text(encoding="utf-8-sig")
