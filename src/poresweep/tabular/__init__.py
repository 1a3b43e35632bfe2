"""Tables of text as people save them: any common encoding, separator and decimal mark, with
titles, comments and empty rows. What is ambiguous or looks cut off is refused, never guessed.
"""

from poresweep.tabular.columns import (
    TEXT,
    Column,
    RaggedTable,
    check_end,
    columns_of,
    first_true,
    plain_name,
)
from poresweep.tabular.header import read_table
from poresweep.tabular.text import (
    Row,
    TableError,
    data_lines,
    decode,
    is_number,
    rows_of,
    separator_of,
)

__all__ = [
    "TEXT",
    "Column",
    "RaggedTable",
    "Row",
    "TableError",
    "check_end",
    "columns_of",
    "data_lines",
    "decode",
    "first_true",
    "is_number",
    "plain_name",
    "read_table",
    "rows_of",
    "separator_of",
]
