"""Tables of numbers as programs and spreadsheets save them, read by header name."""

import csv
import math
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.types import Array
from .text import read_text

_HEADER_SEARCH_LINES = 20  # Room for a title and comments above the header.
_EMPTY = {"", "na", "n/a", "#n/a", "null", "none", "-"}


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().lower())


class CsvTable:
    """A CSV file, separated by commas, semicolons, tabs or bars.

    The header is the first line that holds every `required` name, in any order and letter case.
    Blank rows and `#` comments are skipped. With another separator, a comma is a decimal comma.
    """

    def __init__(self, path: Path, required: Sequence[str]) -> None:
        self.path = path
        lines = read_text(path).split("\n")
        try:
            start, self._delimiter, self.columns = self._find_header(lines, required)
            reader = csv.reader(lines[start:], delimiter=self._delimiter, skipinitialspace=True)
            self._rows = [(start + reader.line_num, row) for row in reader if self._is_data(row)]
        except csv.Error as error:
            raise InputError(f"{path} is not a CSV file: {error}") from None
        if not self._rows:
            raise InputError(f"{path} has a header and no rows")
        for line, row in self._rows:
            if "".join(row[len(self.columns) :]).strip():
                raise InputError(
                    f"{path}, line {line}: {len(row)} cells under {len(self.columns)} headings"
                )

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, column: str) -> bool:
        return _key(column) in self.columns

    def texts(self, column: str) -> list[str]:
        """A column of names."""
        return self._parsed(column, str, "text")

    def numbers(self, column: str, *, gaps: bool = False) -> Array:
        """A column of finite numbers. With `gaps`, an empty cell is NaN instead of an error."""

        def parse(cell: str) -> float:
            plain = self._plain(cell)
            number = math.nan if plain.lower() in _EMPTY else float(plain)
            if not (gaps or math.isfinite(number)):
                raise ValueError
            return number

        return np.array(self._parsed(column, parse, "a number"), float)

    def integers(self, column: str) -> NDArray[np.int64]:
        """A column of whole numbers, exact to 64 bits as stamps need."""

        def parse(cell: str) -> int:
            number = Decimal(self._plain(cell))
            if abs(number) >= 2**63 or number != int(number) or number.as_tuple().exponent > 0:  # type: ignore[operator]
                raise ValueError
            return int(number)

        return np.array(self._parsed(column, parse, "a whole number with all its digits"), np.int64)

    def _is_data(self, row: list[str]) -> bool:
        """Not blank, a comment, or the header again, as where files were joined."""
        if not "".join(row).strip() or row[0].startswith("# "):
            return False
        return not self.columns[0] or _key(row[0]) != self.columns[0]

    def _plain(self, cell: str) -> str:
        """A number as Python spells it."""
        cell = cell.replace("\N{MINUS SIGN}", "-")
        return cell if self._delimiter == "," else cell.replace(",", ".")

    def _parsed(self, column: str, parse: Callable[[str], Any], wanted: str) -> list[Any]:
        if self.columns.count(_key(column)) != 1:
            raise InputError(f"{self.path} must have one column named {column!r}")
        index, values = self.columns.index(_key(column)), []
        for line, row in self._rows:
            cell = row[index].strip() if index < len(row) else ""
            try:
                values.append(parse(cell))
            except (ValueError, ArithmeticError):
                raise InputError(
                    f"{self.path}, line {line}: {column} must be {wanted}, not {cell[:40]!r}"
                ) from None
        return values

    def _find_header(self, lines: list[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
        wanted = {_key(name) for name in required}
        for number, line in enumerate(lines[:_HEADER_SEARCH_LINES], 1):
            delimiter = max(",;\t|", key=line.count)
            cells = next(csv.reader([line.lstrip("#")], delimiter=delimiter, skipinitialspace=True))
            if wanted <= {_key(cell) for cell in cells}:
                return number, delimiter, [_key(cell) for cell in cells]
        raise InputError(
            f"{self.path} needs a header line with the columns {', '.join(required)}; "
            f"it starts with {lines[0][:80]!r}"
        )
