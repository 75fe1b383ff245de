"""The sheets of xls and ods workbooks.

python-calamine is compiled, and a damaged file can make it abort. So it runs in a process of its
own, with this file as the script, and hands back plain JSON.
"""

import json
import sys
from contextlib import suppress
from typing import Any

MEMORY = 3 * 2**30


def _cell(x: Any) -> object:
    if isinstance(x, float):
        return int(x) if x.is_integer() else x
    return x if isinstance(x, str | int) else str(x).removesuffix(" 00:00:00")


def _sheets(raw: bytes, wanted: list[str] | None, limits: list[int]) -> object:
    """Names and whether each is visible; or each wanted sheet's cells, or its size if too large."""
    from io import BytesIO

    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(BytesIO(raw))
    if wanted is None:
        every = (x for x in book.sheets_metadata if x.typ == SheetTypeEnum.WorkSheet)
        return {x.name: x.visible == SheetVisibleEnum.Visible for x in every}
    found: dict[str, object] = {}
    for name in wanted:
        sheet = book.get_sheet_by_name(name)
        rows, width = (x + 1 for x in sheet.end or (0, 0))
        fits = rows <= limits[0] and width <= limits[1] and rows * width <= limits[2]
        cells = [list(map(_cell, x)) for x in sheet.to_python(False)] if fits else []
        found[name] = {"size": [rows, width], "rows": cells}
    return found


if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    request = json.loads(sys.stdin.buffer.readline())
    sys.path[:] = request.pop("path")
    json.dump(_sheets(sys.stdin.buffer.read(), **request), sys.stdout)
