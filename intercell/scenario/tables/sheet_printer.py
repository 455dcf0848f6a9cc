"""A program that prints a workbook's sheet names, or one sheet's rows, as lines of JSON.

calamine lays a sheet out as a full rectangle, and aborts its process if that does not fit: two
cells in opposite corners ask for 550 GB. So it runs apart, under a cap on its memory.
"""

import json
import sys
from contextlib import suppress


def _text(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _print(name: str | None) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    workbook = CalamineWorkbook.from_filelike(sys.stdin.buffer)  # whatever its file is named
    if name is None:
        for about in workbook.sheets_metadata:
            if about.typ == SheetTypeEnum.WorkSheet:
                print(json.dumps([about.name, about.visible == SheetVisibleEnum.Visible]))
        return
    sheet = workbook.get_sheet_by_name(name)
    rows = sheet.to_python(skip_empty_area=False)
    # A site's position is often merged over the rows of its sectors.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if left < len(rows[0] if rows else ()):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    for row in rows:
        sys.stdout.write(json.dumps(list(map(_text, row))) + "\n")


if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):  # Windows has none; a lower one may be set
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[1]), int(sys.argv[1])))
    _print(json.loads(sys.argv[2]))
