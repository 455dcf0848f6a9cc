"""From a file or a data frame to a table. A file's first bytes decide its format, not its name."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from intercell.scenario import limits
from intercell.scenario.tables.delimited import read_delimited
from intercell.scenario.tables.frames import read_frame
from intercell.scenario.tables.header import Wanted
from intercell.scenario.tables.maps import read_geojson, read_kml
from intercell.scenario.tables.table import Table
from intercell.scenario.tables.workbook import read_workbook
from intercell.scenario.text import BYTE_ORDER_MARK, TableFault, TableFormat, open_file, open_text

_ZIP, _OLD_EXCEL = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError)
_PACKED = {b"\x1f\x8b": "gzip", b"\xfd7zXZ": "xz", b"BZh91AY": "bzip2", b"7z\xbc\xaf": "7-Zip"}
_NO_TABLES = {
    b"MATLAB ": "a MAT-file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"PAR1\x15": "a Parquet file",
    b"SQLite format": "a GeoPackage or another SQLite database",
    b"\x00\x00\x27\x0a": "a shapefile",
    b"%PDF-": "a PDF document",
}


@contextmanager
def open_table(
    source: object, stated: TableFormat, wanted: Wanted, most_bytes: int | None = None
) -> Iterator[Table]:
    """Open a path or a data frame. `most_bytes` limits CSV, which is read as a stream."""
    with ExitStack() as stack:
        try:
            if isinstance(source, Path):
                table = _read_file(source, stated, wanted, most_bytes, stack)
            else:
                table = read_frame(source, stated)
            yield table
        except MemoryError:
            raise TableFault("does not fit in the memory that is left; use a part of it") from None


def is_table_archive(path: Path) -> bool:
    """Whether a zip file is a workbook or a KMZ file."""
    try:
        with zipfile.ZipFile(path) as archive:
            return any(n in _WORKBOOK_PARTS or n.endswith(".kml") for n in archive.namelist())
    except _ZIP_DAMAGE:
        return path.suffix.lower() in (".xlsx", ".xlsm", ".xlsb", ".ods", ".kmz")


def _read_file(
    path: Path, stated: TableFormat, wanted: Wanted, most_bytes: int | None, stack: ExitStack
) -> Table:
    file = stack.enter_context(open_file(path))
    head, size = file.read(16), path.stat().st_size
    for start, name in _PACKED.items():
        if head.startswith(start):
            raise TableFault(f"is packed with {name}; unpack it first")
    for start, name in _NO_TABLES.items():
        if head.startswith(start) and (b"\0" in file.peek(512) or start == b"%PDF-"):
            raise TableFault(f"is {name}; save the table as CSV, a workbook, GeoJSON or KML")
    if head.startswith((*_ZIP, _OLD_EXCEL)):
        _check_size(size, limits.TABLE_BYTES)
        if head.startswith(_ZIP) and (kml := _check_archive(file)) is not None:
            return read_kml(io.BytesIO(kml), stated)
        return read_workbook(path, stated, wanted, stack)
    stream = stack.enter_context(open_text(path, stated.encoding))
    try:
        opening = stream.read(256).lstrip(BYTE_ORDER_MARK + " \t\n")
        stream.seek(0)
        if re.match(r'\{\s*"', opening):
            _check_size(size, limits.MAP_BYTES)
            return read_geojson(stream.read().lstrip(BYTE_ORDER_MARK), stated)
    except UnicodeError as error:
        raise TableFault(f"is not in the encoding '{stated.encoding}': {error}") from None
    if re.match(r"<(\?xml|!--|!DOCTYPE|kml|html)", opening):
        _check_size(size, limits.MAP_BYTES)
        file.seek(0)
        return read_kml(file, stated)
    _check_size(size, most_bytes or size)
    return read_delimited(stream, stated, wanted)


def _check_size(size: int, most: int, when: str = "") -> None:
    if size > most:
        raise TableFault(
            f"has {size:,} bytes{when}, and the limit for its format is {most >> 20:,} MiB; "
            "export a part of it"
        )


def _check_archive(file: io.BufferedReader) -> bytes | None:
    """Refuse an archive that is too large or holds no table. Return the KML of a KMZ file."""
    try:
        with zipfile.ZipFile(file) as archive:
            members = archive.infolist()
            _check_size(sum(m.file_size for m in members), limits.TABLE_BYTES, " when unpacked")
            if any(
                m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members
            ):
                raise zipfile.BadZipFile("its compression is unusual")
            # This also finds a part that unpacks to more than it declares.
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(f"in {damaged}")
            if _WORKBOOK_PARTS & {*archive.namelist()}:
                return None
            for member in (m for m in members if m.filename.lower().endswith(".kml")):
                _check_size(member.file_size, limits.MAP_BYTES, " when unpacked")
                return archive.read(member)
    except _ZIP_DAMAGE as error:
        raise TableFault(f"is damaged or cut short ({error}); copy or save it again") from None
    if any(member.filename.endswith(".npy") for member in members):
        raise TableFault("holds NumPy arrays; save the table as CSV, a workbook, GeoJSON or KML")
    raise TableFault("is a zip archive, and no workbook or KMZ file; unpack it first")
