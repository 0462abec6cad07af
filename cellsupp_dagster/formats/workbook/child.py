"""The process that runs calamine: a workbook on standard input, its sheets pickled on standard output.

It runs as a script and imports nothing of this package, so that it starts at once.
"""

from __future__ import annotations

import contextlib
import io
import itertools
import pickle
import sys

LOCKED, TOO_LARGE = 3, 4  # exit statuses
_MEMORY = 6 << 30  # room for the largest sheet that the limits allow, at 32 bytes a field and its text
_BLOCK_ROWS = 1000  # pickled rows take a fraction of the memory of live ones, so they are unpickled a block at a time


def main(most_rows: int, most_fields: int) -> int:
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

    with contextlib.suppress(ImportError, ValueError, OSError):  # on Windows, or under a lower cap
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file would hold the data
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    except PasswordError:
        return LOCKED
    sheets: dict[str, list[bytes]] = {}
    for title in (entry.name for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet):
        sheet, sheets[title] = book.get_sheet_by_name(title), []
        if sheet.end is None:
            continue
        height, width = sheet.end[0] + 1, sheet.end[1] + 1
        if height > most_rows or height * width > most_fields:
            return TOO_LARGE
        # calamine gives the empty rows above the data, but not the empty columns to its left.
        rows = ([""] * (width - len(row)) + row for row in sheet.iter_rows())
        while block := list(itertools.islice(rows, _BLOCK_ROWS)):
            sheets[title].append(pickle.dumps(block))
    pickle.dump(sheets, sys.stdout.buffer)
    return 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
