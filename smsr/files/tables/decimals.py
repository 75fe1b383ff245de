"""Which decimal mark each column has, by the weight of the whole file's evidence.

A cell such as 2,5 shows its mark, where 1,234 could go either way. Thin evidence may confirm that a
mark is a decimal one, but never multiplies a column by a thousand.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from smsr.exceptions import DataError
from smsr.files.tables.cells import readings

_OTHER = {".": ",", ",": "."}


class DecimalMarks:
    """`spelled` has each column's cells that are text and spell a number.

    `odd` has, for each column that cannot be read as numbers, a cell that shows it and why.
    """

    def __init__(self, spelled: Mapping[str, Sequence[str]], given: str | None, sep: str | None):
        self._spelled, self._given, self._sep = spelled, given, sep
        self._shown = {name: _shown(cells) for name, cells in spelled.items()}
        self._firm = self._firm_marks()
        self.odd = {name: found for name in spelled if (found := self._oddity(name))}
        usable = [x for name, x in self._shown.items() if name not in self.odd]
        self._in_file = self._firm or {mark for each in usable for mark in each}

    def _firm_marks(self) -> set[str]:
        """Those of most of a column, of several columns, or of a number that is grouped too."""
        firm, columns = set(), Counter[str]()
        for name, shown in self._shown.items():
            for mark, cells in shown.items() if len(shown) == 1 else ():
                if self._sep != ";" and _may_be_lists(cells):
                    continue
                columns[mark] += len(cells) > 1
                is_usual = 2 * len(cells) >= len(self._spelled[name]) + (len(cells) == 1)
                if is_usual or columns[mark] > 1 or any(_OTHER[mark] in x for x in cells):
                    firm.add(mark)
        return firm

    def _oddity(self, name: str) -> tuple[str, str] | None:
        cells, shown = self._spelled[name], self._shown[name]
        if len(kinds := {"%" in x: x for x in cells if any(readings(x).values())}) > 1:
            return kinds[True], "is a percentage among plain numbers"
        if self._given:
            wrong = shown.get(_OTHER[self._given])
            return (wrong[0], f"does not fit decimal={self._given!r}") if wrong else None
        if len(shown) > 1:
            return shown[","][0], "has a decimal comma while others have a point"
        if "," in shown and "," not in self._firm:
            would_decide = any(_doubtful(x) for key, x in self._spelled.items() if key != name)
            is_thin = len(shown[","]) == 1 or (would_decide and _may_be_lists(shown[","]))
            if "." in self._firm or (self._sep == "," and is_thin):
                return shown[","][0], "may be a list, as the file has decimal points"
        return None

    def of(self, name: str) -> str:
        cells, evidence = self._spelled[name], set(self._shown[name]) or self._in_file
        doubtful = _doubtful(cells)
        # Whole numbers beside ones with exactly three decimals look like grouped thousands.
        grouped = any(x.isdigit() for x in cells) and sum("." in x for x in doubtful) > 2
        if self._given or not doubtful:
            return self._given or next(iter(self._shown[name]), ".")
        if len(evidence) == 1:
            (mark,) = evidence
            multiplied = [x for x in doubtful if mark not in x]
            is_backed = mark in self._firm or (grouped if mark == "," else self._sep != ";")
            telling = [x for each in self._shown.values() for x in each.get(mark, ())]
            is_borrowed = not self._shown[name] and self._sep != ";" and _may_be_lists(telling)
            if is_backed or not (multiplied or is_borrowed):
                return mark
            why = f" Only cells such as {telling[0]!r} tell, and they are few or may be lists."
            raise _either(name, (multiplied or doubtful)[0], why)
        for x in doubtful:
            # Commas between cells go with decimal points; semicolons may go with either mark.
            if self._sep == ";" or (("," in x or grouped) and self._sep != ","):
                raise _either(name, x, "")
        return "."


def _doubtful(cells: Sequence[str]) -> list[str]:
    return [x for x in cells if len(set(readings(x).values())) > 1]


def _may_be_lists(cells: Sequence[str]) -> bool:
    """Whether all are rising pairs of like size, as ages or sources are: 4,5 or 9,10."""
    pairs = [re.fullmatch(r"([1-9]\d?),([1-9]\d?)", x) for x in cells]
    return all(x and 0 < int(x[2]) - int(x[1]) < 10 for x in pairs)


def _shown(cells: Sequence[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for x in cells:
        if len(marks := readings(x)) == 1:
            found.setdefault(next(iter(marks)), []).append(x)
    return found


def _either(name: str, cell: str, why: str) -> DataError:
    point, comma = readings(cell).values()
    return DataError(
        f"{cell!r} in column {name!r} could be {point:g} or {comma:g}.{why} Pass decimal='.' for "
        "the first, or decimal=',' for the second."
    )
