"""Tables of text as people save them: any common encoding, separator and decimal mark, with
titles, comments and empty rows. What is ambiguous or looks cut off is refused, never guessed.
"""

import codecs
import csv
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Row = tuple[int, list[str]]  # the line's number, and its fields
IsHeader = Callable[[list[str]], bool]

TEXT = np.dtypes.StringDType()
_PREAMBLE = 200  # lines in which the header and the separator are looked for
_BLANKS = " "  # as a separator: any run of spaces and tabs
_SEPARATORS = ("\t", ";", ",", "|", _BLANKS)
_NUMBER = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
# A spreadsheet's #REF! or #N/A is a lost value, and no comment.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//|```)+')
_REMARK = re.compile(r'\s#\s[^"]*$')
_GROUPED = re.compile(r"[-+−]?[1-9]\d{,2}(,\d{3})+(\.\d*)?|[-+−]?[1-9]\d{,2}(\.\d{3})+(,\d*)?")
_UNIT = re.compile(r"[-–—]*|\(.*\)|\[.*\]")
# A value with no line end after it looks cut off if most of the last values are longer.
_LAST_VALUES, _FEWEST_VALUES, _SHARE_LONGER = 50, 10, 0.8
_TRUTH = {"true": "1", "false": "0"}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class TableError(ValueError):
    """A fault in a file's text. Whoever catches it knows the file's name."""


class RaggedTable(TableError):
    """A row with too few or too many fields."""

    def __init__(self, line: int, fields: int, width: int, is_last: bool) -> None:
        self.line, self.fact = line, f"line {line} has {fields} fields, not {width}"
        cause = "is it cut off?" if is_last and fields < width else "check its separators"
        super().__init__(f"{self.fact}; {cause}")


def decode(data: bytes) -> str:
    """Return the text of a file, with plain line ends and composed accents."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and data[:4].count(0) == 2:  # two ASCII characters, as UTF-16 has them
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or error.reason == "unexpected end of data":
            raise TableError("has a broken character; is it cut off? Save it as UTF-8") from None
        text = data.decode("cp1252", errors="replace")
    text = text.removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if found := re.search("[\x00-\x08\x0e-\x1f]", text):
        line = text.count("\n", 0, found.start()) + 1
        raise TableError(
            f"line {line} has the control character {found[0]!r}: the file is not plain "
            "text. Unpack an archive first, and save a workbook as CSV"
        )
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text))


def is_number(field: str) -> bool:
    """Return whether a field is a plain number, with either decimal mark."""
    return _NUMBER.fullmatch(field) is not None


def plain_name(name: str) -> str:
    """Return a column's name as an identifier: `Pore radius (nm)` is `pore_radius`."""
    bare = re.sub(r"\(.*\)|\[.*\]", "", unicodedata.normalize("NFKC", name))
    return re.sub(r"\W+", "_", bare.lower()).strip("_")


def first_true(flags: NDArray[np.bool_]) -> int | None:
    """Return the place of the first true value, or None if there is none."""
    return int(flags.argmax()) if flags.any() else None


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table, as text, with the line of each field for messages."""

    name: str  # as typed, with any unit from the row below; empty if it has none
    text: NDArray[Any]
    lines: NDArray[np.int64]
    decimal_comma: bool = False  # whether the rest of the table shows that it uses them
    unit: str = "line"  # what `lines` counts

    def fault(self, row: int, problem: str) -> TableError:
        """Return the error for a problem in one row, which names its line and this column."""
        column = f", column {self.name}" if self.name else ""
        return TableError(f"{self.unit} {self.lines[row]}{column}: {problem}")

    def head(self, rows: int) -> "Column":
        """Return the first rows."""
        return Column(self.name, self.text[:rows], self.lines[:rows], self.decimal_comma)

    def numbers(self) -> NDArray[np.float64]:
        """Return a finite number for each row, or raise. True and false are 1 and 0."""
        text = self._with_points()
        try:
            values = text.astype(np.float64)
        except ValueError:
            values = np.array([self._number(row, field) for row, field in enumerate(text)])
        has_underscore = np.strings.find(text, "_") >= 0  # Python would read 1_0 as ten
        if (row := first_true(~np.isfinite(values) | has_underscore)) is not None:
            raise self.fault(row, f'"{self.text[row]}" is not a finite number')
        return values

    def _number(self, row: int, field: str) -> float:
        try:
            return float(_TRUTH.get(field.lower(), field).replace("−", "-"))
        except ValueError:
            problem = f'"{self.text[row]}" is not a number' if field else "the value is missing"
            raise self.fault(row, problem) from None

    def _with_points(self) -> NDArray[Any]:
        """Return the fields with decimal points, or refuse one that may group thousands."""
        commas = np.strings.find(self.text, ",") >= 0
        if not (commas.any() or self.decimal_comma):
            return self.text
        # 1,234 and 1.234 are decimals only where nothing points to the other mark.
        points = np.strings.find(self.text, ".") >= 0
        shown = self.decimal_comma or any(map(_shows_decimal_comma, self.text[commas]))
        if not shown:
            unsure = commas
        elif points.any():
            unsure = points | commas
        else:
            unsure = np.zeros_like(commas)
        for row in np.flatnonzero(unsure):
            if _GROUPED.fullmatch(self.text[row]):
                raise self.fault(
                    int(row),
                    f'"{self.text[row]}" may have a separator of thousands; write all numbers '
                    "without one, and with one kind of decimal mark",
                )
        return np.strings.replace(self.text, ",", ".")


def _shows_decimal_comma(field: str) -> bool:
    """Return whether a field is a number whose comma can only be a decimal mark."""
    return "," in field and is_number(field) and not _GROUPED.fullmatch(field)


def read_table(
    text: str, is_header: IsHeader | None = None, has_names: bool = True
) -> list[Column]:
    """Return the columns of a table, without those that are empty and have no name.

    `is_header` knows the row of names by its fields. Failing that, it is the last row of text
    above the numbers, and failing that there is none. Without `has_names`, only a comment can be.
    """
    lines = list(itertools.islice(_lines(text), _PREAMBLE))
    separator = _separator(lines, is_header)
    first_rows = list(itertools.islice(rows_of(text, separator), _PREAMBLE))
    if not first_rows:
        raise TableError("has no rows")
    top = _FirstRows(first_rows)
    names, first = top.header(is_header) if has_names else top.below_titles(top.rows)
    if not names:
        names = _commented_header(lines[: first - 1], separator, top.width, is_header)
    rows = (row for row in rows_of(text, separator) if row[0] >= first)
    commas = [field for line, row in top.rows if line >= first for field in row if "," in field]
    decimal_comma = any(map(is_number if separator == ";" else _shows_decimal_comma, commas))
    columns = columns_of(rows, names or [""] * top.width, decimal_comma)
    check_end(text, columns[-1])
    return [column for column in columns if column.name or (column.text != "").any()]


def rows_of(text: str, separator: str = _BLANKS) -> Iterator[Row]:
    """Yield the rows that are neither empty nor comments."""
    for number, line in enumerate(_lines(text), 1):
        if not line[0].isdigit() and _COMMENT.match(line):
            continue
        if "#" in line:
            line = _REMARK.sub("", line)
        if '"' in line:
            fields = _quoted(line, separator, number)
        elif separator == _BLANKS:
            fields = line.split()
        else:
            fields = [*map(str.strip, line.split(separator))]
        if any(fields):
            yield number, fields


def data_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines that are neither empty nor comments, with their numbers."""
    for number, line in enumerate(_lines(text), 1):
        if not _COMMENT.match(line) and (bare := _REMARK.sub("", line).strip()):
            yield number, bare


def separator_of(text: str, is_header: IsHeader | None = None) -> str:
    """Return the separator of a table's fields. A space stands for any run of blanks."""
    return _separator(list(itertools.islice(_lines(text), _PREAMBLE)), is_header)


def _quoted(line: str, separator: str, number: int) -> list[str]:
    """Split a line that has quotes, inside which a separator is only text."""
    line = " ".join(line.split()) if separator == _BLANKS else line.rstrip("\n")
    try:
        fields = next(csv.reader([line + "\n"], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise TableError(f"line {number} can't be split into fields: {error}") from None
    if fields[-1].endswith("\n"):
        raise TableError(f"line {number} opens a quote and doesn't close it")
    return [field.strip() for field in fields]


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))


def columns_of(rows: Iterable[Row], names: list[str], decimal_comma: bool = False) -> list[Column]:
    """Return rows as columns. Each row must have one field for each name."""
    width = len(names)
    blocks, lines = [], []
    rows = iter(rows)
    while block := list(itertools.islice(rows, 256)):  # few enough to spare the garbage collector
        for line, fields in block:
            if len(fields) != width and (len(fields) < width or any(fields[width:])):
                is_last = line == block[-1][0] and next(rows, None) is None
                raise RaggedTable(line, len(fields), width, is_last)
        flat = [field for _, fields in block for field in fields[:width]]
        blocks.append(np.array(flat, dtype=TEXT))
        lines.append(np.array([line for line, _ in block]))
    if not blocks:
        raise TableError("has no rows of data")
    numbers = np.concatenate(lines)
    return [
        Column(
            name, np.concatenate([block[place::width] for block in blocks]), numbers, decimal_comma
        )
        for place, name in enumerate(names)
    ]


def check_end(text: str, last: Column) -> None:
    """Refuse a file that stops within its last value, as far as that can be seen."""
    lengths = np.strings.str_len(last.text[-_LAST_VALUES:])
    unfinished = text.count("\n") < last.lines[-1] and text.endswith(last.text[-1])
    if not unfinished or len(lengths) < _FEWEST_VALUES:
        return
    if np.mean(lengths[:-1] > lengths[-1]) >= _SHARE_LONGER:
        raise last.fault(
            -1,
            f'the file stops at "{last.text[-1]}", shorter than the values above it, and looks '
            "cut off; if it is whole, end the line",
        )


def _split(line: str, separator: str) -> list[str]:
    """Return the fields of one line, or none if it can't be split."""
    try:
        return next(rows_of(line, separator), (0, []))[1]
    except TableError:
        return []


def _trimmed(fields: list[str]) -> list[str]:
    """Return a row without its empty fields at the end."""
    return fields[: max((place + 1 for place, field in enumerate(fields) if field), default=0)]


def _is_several_numbers(field: str) -> bool:
    """Return whether a field is like the `1 2 0` that a split of `1 2 0,5` at its comma gives."""
    parts = field.split()
    return len(parts) > 1 and all(map(is_number, parts))


def _separator(lines: list[str], is_header: IsHeader | None) -> str:
    """Return the first separator that splits most rows, and the header if there is one."""

    def fits(separator: str) -> bool:
        rows = [row for line in lines if (row := _split(line, separator))]
        rows = rows[len(rows) // 3 :]  # below any titles
        split = sum(len(row) > 1 and not any(map(_is_several_numbers, row)) for row in rows)
        return 2 * split >= len(rows) > 0

    if is_header:
        for line, separator in itertools.product(lines, _SEPARATORS):
            if is_header(_split(line, separator)) and fits(separator):
                return separator
        if any(is_header([line.strip()]) for line in lines):
            return "\t"  # a single column, whose values may hold spaces
    return next(filter(fits, _SEPARATORS), _BLANKS)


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
        if mark := _COMMENT.match(line):
            for candidate in (separator, *_SEPARATORS):
                names = _split(line[mark.end() :].strip(), candidate)
                fits = len(names) == width and not any(map(is_number, names))
                if fits and (is_header is None or is_header(names)):
                    return names
    return []
