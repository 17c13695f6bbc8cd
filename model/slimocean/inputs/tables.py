"""Tables in text files, whatever separates their columns and whatever stands above their header."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timezone
from pathlib import Path

import numpy as np

from slimgen.errors import InputError
from slimgen.files.text import moment, number, read_text, shortened, suggestion, unit_seconds

_MISSING_WORDS = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--"})
_MISSING_NUMBERS = (-999.0, -9999.0, -99999.0, -999999.0)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def folded(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


@dataclass
class Table:
    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    decimal_comma: bool  # a comma in a number can be nothing else

    def find(self, *names: str) -> int | None:
        """The first column with one of these names, a unit in brackets aside."""
        for name in map(folded, names):
            for i, title in enumerate(self.header):
                if name in (folded(title), folded(re.sub(r"[(\[].*", "", title))):
                    return i
        return None

    def column(self, *names: str) -> int:
        if (found := self.find(*names)) is None:
            has = f"it has {', '.join(self.header)}" if self.header else "it has no header"
            raise InputError(f"{self.path}: no column is called {names[0]} ({has}){suggestion(names[0], self.header)}")
        return found

    def error(self, row: int, column: int, cause: str) -> InputError:
        title = self.header[column] if self.header else str(column + 1)
        return InputError(
            f"{self.path}, line {self.lines[row]}, column {title}: {shortened(self.rows[row][column])} {cause}"
        )

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(self, column: int, gaps: bool = False) -> np.ndarray:
        """With `gaps`, missing values become NaN; without, they are errors."""
        texts = self.texts(column)
        commas = [i for i, text in enumerate(texts) if "," in text]
        if commas and not self.decimal_comma and all(_GROUPED.fullmatch(texts[i]) for i in commas):
            raise self.error(
                commas[0], column, "may be a decimal or thousands; write it with a point or without the comma"
            )
        values = np.empty(len(texts))
        for i, text in enumerate(texts):
            value = number(text)
            if gaps and (value in _MISSING_NUMBERS or text.lower() in _MISSING_WORDS):
                value = np.nan
            if value is None:
                raise self.error(i, column, "is not a number")
            values[i] = value
        return values

    def times(
        self, start: datetime, day_first: bool | None = None, zone: timezone = UTC
    ) -> tuple[np.ndarray, set[int]]:
        """Seconds from `start`, from dates or from plain numbers; and the columns that held them."""
        date, clock = self.find("date"), self.find("time")
        column = next((i for i in (date, clock, self.find("datetime", "timestamp", "t")) if i is not None), 0)
        texts, used = self.texts(column), {column}
        if column + 1 < len(self.rows[0]) and re.fullmatch(r"\d\d?:\d\d.*", self.rows[0][column + 1]):
            texts, used = [f"{a} {b}" for a, b in zip(texts, self.texts(column + 1), strict=True)], {column, column + 1}
        if number(texts[0]) is not None and not (
            re.fullmatch(r"\d{8}|\d{12}|\d{14}", texts[0]) and moment(texts[0], True)
        ):
            words = re.findall(r"[a-z]+", self.header[column].lower()) if self.header else []
            if "date" in words:
                raise self.error(0, column, "is a number, not a date; format the column as dates and save it again")
            return self.numbers(column) * next(filter(None, map(unit_seconds, words)), 1), used
        orders = (True, False) if day_first is None else (day_first,)
        readings = [[moment(text, order, zone) for text in texts] for order in orders]
        sound = [reading for reading in readings if None not in reading]
        if not sound:
            raise self.error(max(reading.index(None) for reading in readings), column, "is not a date")
        if sound[0] != sound[-1]:
            row = next(i for i, (a, b) in enumerate(zip(sound[0], sound[-1], strict=True)) if a != b)
            raise self.error(row, column, "may have the day or the month first; give day_first = true or false")
        return np.array([(when - start).total_seconds() for when in sound[0] if when]), used


def _is_datum(cell: str) -> bool:
    return number(cell) is not None or moment(cell, True) is not None or moment(cell, False) is not None


def _same_kind(a: str, b: str) -> bool:
    """Both are dates, or both are numbers."""
    return _is_datum(a) and _is_datum(b) and (number(a) is None) == (number(b) is None)


def _split(line: str, separator: str) -> list[str]:
    if separator != " " and '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    plain = line.replace("\t", " ").strip() if separator == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([plain], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _separator(lines: Sequence[str]) -> str:
    """The one that cuts most lines into equally many cells, of which the most are numbers or dates."""

    def merit(separator: str) -> tuple[bool, float]:
        rows = [_split(line, separator) for line in lines]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        cells = [cell for row in rows if len(row) == width for cell in row if cell]
        return width > 1 and 2 * count >= len(rows), sum(map(_is_datum, cells)) / max(len(cells), 1)

    for separator in "\t;|":
        if merit(separator)[0]:
            return separator
    return max(", ", key=lambda separator: (merit(separator), separator == " " and not any(", " in x for x in lines)))


def read_table(path: Path) -> Table:
    numbered = [(i, line) for i, line in enumerate(read_text(path).split("\n"), 1) if line.strip(' \t,;|"')]
    body = [(i, line) for i, line in numbered if not line.lstrip().startswith(("#", "!", "%"))]
    if not body:
        raise InputError(f"{path}: the table is empty")
    separator = _separator([line for _, line in body[-40:]])
    rows = [(i, _split(line, separator)) for i, line in body]
    width = Counter(len(cells) for _, cells in rows[-200:][::-1]).most_common(1)[0][0]
    first = next(
        (
            n
            for n, (_, cells) in enumerate(rows)
            if 2 * len(cells) > width and sum(map(_is_datum, cells)) >= min(2, width - 1) > 0
        ),
        None,
    )
    if first is None:
        raise InputError(f"{path}: the table has no rows of numbers")
    while first and len(rows[first - 1][1]) == width and _same_kind(rows[first - 1][1][0], rows[first][1][0]):
        first -= 1  # the first rows have gaps
    header = _header([line for i, line in numbered if i < rows[first][0]], separator, width)
    table = Table(path, header, [], [], separator == ";")
    for line, cells in rows[first:]:
        if cells == header:
            continue
        if len(cells) < width or any(cells[width:]):
            hint = (
                "; a decimal comma cannot be told from a separator here"
                if separator == "," and len(cells) > width
                else ""
            )
            raise InputError(
                f"{path}, line {line}: {len(cells)} values where other rows have {width}{hint or '; is it cut off?'}"
            )
        table.rows.append(cells[:width])
        table.lines.append(line)
    if not header and separator == "," and first and 1 < len(rows[first - 1][1]) < width:
        raise InputError(
            f"{path}, line {table.lines[0]}: more values than the header has names; "
            "a decimal comma cannot be told from a separator here"
        )
    return table


def _header(lines: list[str], separator: str, width: int) -> list[str]:
    """The last line above the data that names every column and is not a row of units."""
    candidates = []
    for line in lines[-4:]:
        line = line.lstrip("#!% ")
        splits = [
            _split(line, separator),
            *([re.split(r"\s{2,}|\t", line.strip()), line.split()] * (separator in " \t")),
        ]
        for cells in splits:
            filled = sum(map(bool, cells))
            if len(cells) >= width and filled >= max(width - 1, 2) and (len(cells) == width or separator != " "):
                candidates.append(cells[:width])
                break
    named = [cells for cells in candidates if not all(re.fullmatch(r"|[(\[].*[)\]]|\d+[sdn]", cell) for cell in cells)]
    return named[-1] if named else []
