"""Where a table's titles end, which row names its columns, and where its data start."""

import itertools
import re
from collections import Counter

from poresweep.tabular.columns import Column, check_end, columns_of, shows_decimal_comma
from poresweep.tabular.text import (
    COMMENT,
    PREAMBLE,
    SEPARATORS,
    IsHeader,
    Row,
    TableError,
    fields_of,
    is_number,
    lines_of,
    rows_of,
    separator_of,
)

_UNIT = re.compile(r"[-–—]*|\(.*\)|\[.*\]")


def read_table(
    text: str, is_header: IsHeader | None = None, has_names: bool = True
) -> list[Column]:
    """Return the columns of a table, without those that are empty and have no name.

    `is_header` knows the row of names by its fields. Failing that, it is the last row of text
    above the numbers, and failing that there is none. Without `has_names`, only a comment can be.
    """
    lines = list(itertools.islice(lines_of(text), PREAMBLE))
    separator = separator_of(text, is_header)
    first_rows = list(itertools.islice(rows_of(text, separator), PREAMBLE))
    if not first_rows:
        raise TableError("has no rows")
    top = _FirstRows(first_rows)
    names, first = top.header(is_header) if has_names else top.below_titles(top.rows)
    if not names:
        names = _commented_header(lines[: first - 1], separator, top.width, is_header)
    rows = (row for row in rows_of(text, separator) if row[0] >= first)
    commas = [field for line, row in top.rows if line >= first for field in row if "," in field]
    decimal_comma = any(map(is_number if separator == ";" else shows_decimal_comma, commas))
    columns = columns_of(rows, names or [""] * top.width, decimal_comma)
    check_end(text, columns[-1])
    return [column for column in columns if column.name or (column.text != "").any()]


def _trimmed(fields: list[str]) -> list[str]:
    """Return a row without its empty fields at the end."""
    return fields[: max((place + 1 for place, field in enumerate(fields) if field), default=0)]


class _FirstRows:
    """The first rows of a table, among which the titles end and the data start."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        body = [_trimmed(fields) for _, fields in rows[len(rows) // 3 :]]
        counts = Counter(map(len, body))
        self.width = max(counts, key=lambda n: (counts[n], n))  # at a tie, the cut row is shorter
        whole = [fields for fields in body if len(fields) == self.width]
        # The places of the columns that mostly hold numbers.
        self.numeric = [
            k for k in range(self.width) if 2 * sum(is_number(f[k]) for f in whole) >= len(whole)
        ]
        distinct = {tuple(fields[:2]) for _, fields in rows}
        self._uses = Counter(field for pair in distinct for field in set(pair))

    def header(self, is_header: IsHeader | None) -> tuple[list[str], int]:
        """Return the names, if any, and the line at which the data start."""
        above = [*itertools.takewhile(lambda row: not self._is_data(row[1]), self.rows)]
        found = [k for k, (_, fields) in enumerate(above) if is_header and is_header(fields)]
        if not found and self.numeric:
            found = self._rows_of_names()
        if not found:
            return self.below_titles(above)
        line, fields = self.rows[found[-1]]
        names = _trimmed(fields)
        if found[-1] + 1 < len(self.rows):
            below, units = self.rows[found[-1] + 1]
            if self._is_units(units):
                pairs = itertools.zip_longest(names, units[: len(names)], fillvalue="")
                return [_with_unit(name, unit) for name, unit in pairs], below + 1
        return names, line + 1

    def below_titles(self, rows: list[Row]) -> tuple[list[str], int]:
        """Return no names, and the line of the first of these rows that is no title."""
        titles = itertools.takewhile(lambda row: self._is_title(row[1]), rows)
        return [], self.rows[min(len([*titles]), len(self.rows) - 1)][0]

    def _rows_of_names(self) -> list[int]:
        """Return the places of the full rows of text above the numbers, but for one of units."""
        text = [*itertools.takewhile(lambda row: not self._has_all_numbers(row[1]), self.rows)]
        found = [
            k
            for k, (_, fields) in enumerate(text)
            if len(_trimmed(fields)) == self.width and not any(map(is_number, fields))
        ]
        if len(found) > 1 and text[found[-1]][0] == text[found[-2]][0] + 1:
            return found[:-1] if self._is_units(text[found[-1]][1]) else found
        return found

    def _has_all_numbers(self, fields: list[str]) -> bool:
        return all(k < len(fields) and is_number(fields[k]) for k in self.numeric)

    def _is_data(self, fields: list[str]) -> bool:
        """Return whether a row has the table's numbers, or a label that another row has too."""
        if len(self.numeric) > 1:
            return self._has_all_numbers(fields)
        return any(self._uses[field] > 1 for field in fields[:2] if field)

    def _is_title(self, fields: list[str]) -> bool:
        return len(_trimmed(fields)) != self.width and not is_number(fields[0])

    def _is_units(self, fields: list[str]) -> bool:
        """Return whether a row is one of units, such as `- (kPa) mmol/g`."""
        others = (field for k, field in enumerate(fields) if k not in self.numeric)
        return (
            bool(self.numeric)
            and not any(map(is_number, fields))
            and all(map(_UNIT.fullmatch, others))
            and not all(field.isalnum() for field in fields)
        )


def _with_unit(name: str, unit: str) -> str:
    bare = unit[1:-1] if unit[:1] in ("(", "[") else unit
    return f"{name} ({bare})" if bare.strip("-–—") else name


def _commented_header(
    lines: list[str], separator: str, width: int, is_header: IsHeader | None
) -> list[str]:
    """Return the names in a comment above the data, as `numpy.savetxt` writes them."""
    for line in reversed(lines):
        if mark := COMMENT.match(line):
            for candidate in (separator, *SEPARATORS):
                names = fields_of(line[mark.end() :].strip(), candidate)
                fits = len(names) == width and not any(map(is_number, names))
                if fits and (is_header is None or is_header(names)):
                    return names
    return []
