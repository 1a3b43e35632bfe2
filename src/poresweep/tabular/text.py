"""From a file's bytes to its lines, and from those to rows of fields."""

import codecs
import csv
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator

Row = tuple[int, list[str]]  # the line's number, and its fields
IsHeader = Callable[[list[str]], bool]
PREAMBLE = 200  # lines in which the header and the separator are looked for
BLANKS = " "  # as a separator: any run of spaces and tabs
SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_NUMBER = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
# A spreadsheet's #REF! or #N/A is a lost value, and no comment.
COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//|```)+')
_REMARK = re.compile(r'\s#\s[^"]*$')
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class TableError(ValueError):
    """A fault in a file's text. Whoever catches it knows the file's name."""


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


def rows_of(text: str, separator: str = BLANKS) -> Iterator[Row]:
    """Yield the rows that are neither empty nor comments."""
    for number, line in enumerate(lines_of(text), 1):
        if not line[0].isdigit() and COMMENT.match(line):
            continue
        if "#" in line:
            line = _REMARK.sub("", line)
        if '"' in line:
            fields = _quoted(line, separator, number)
        elif separator == BLANKS:
            fields = line.split()
        else:
            fields = [*map(str.strip, line.split(separator))]
        if any(fields):
            yield number, fields


def data_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines that are neither empty nor comments, with their numbers."""
    for number, line in enumerate(lines_of(text), 1):
        if not COMMENT.match(line) and (bare := _REMARK.sub("", line).strip()):
            yield number, bare


def separator_of(text: str, is_header: IsHeader | None = None) -> str:
    """Return the separator of a table's fields. A space stands for any run of blanks."""
    return _separator(list(itertools.islice(lines_of(text), PREAMBLE)), is_header)


def _quoted(line: str, separator: str, number: int) -> list[str]:
    """Split a line that has quotes, inside which a separator is only text."""
    line = " ".join(line.split()) if separator == BLANKS else line.rstrip("\n")
    try:
        fields = next(csv.reader([line + "\n"], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise TableError(f"line {number} can't be split into fields: {error}") from None
    if fields[-1].endswith("\n"):
        raise TableError(f"line {number} opens a quote and doesn't close it")
    return [field.strip() for field in fields]


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines with their ends, without splitting the whole text first."""
    return (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))


def fields_of(line: str, separator: str) -> list[str]:
    """Return the fields of one line, or none if it can't be split."""
    try:
        return next(rows_of(line, separator), (0, []))[1]
    except TableError:
        return []


def _is_several_numbers(field: str) -> bool:
    """Return whether a field is like the `1 2 0` that a split of `1 2 0,5` at its comma gives."""
    parts = field.split()
    return len(parts) > 1 and all(map(is_number, parts))


def _separator(lines: list[str], is_header: IsHeader | None) -> str:
    """Return the first separator that splits most rows, and the header if there is one."""

    def fits(separator: str) -> bool:
        rows = [row for line in lines if (row := fields_of(line, separator))]
        rows = rows[len(rows) // 3 :]  # below any titles
        split = sum(len(row) > 1 and not any(map(_is_several_numbers, row)) for row in rows)
        return 2 * split >= len(rows) > 0

    if is_header:
        for line, separator in itertools.product(lines, SEPARATORS):
            if is_header(fields_of(line, separator)) and fits(separator):
                return separator
        if any(is_header([line.strip()]) for line in lines):
            return "\t"  # a single column, whose values may hold spaces
    return next(filter(fits, SEPARATORS), BLANKS)
