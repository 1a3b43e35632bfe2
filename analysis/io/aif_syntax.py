"""The part of CIF's syntax that Adsorption Information Files use."""

import re
from dataclasses import dataclass, field

import numpy as np

from poresweep.tabular import TEXT, Column, TableError, check_end

# Its groups are a text in single quotes, one in double quotes, a comment, and a bare word.
_TOKEN = re.compile(r"""'(.*?)'(?!\S)|"(.*?)"(?!\S)|(#.*)|(\S+)""")


def spelled(value: object) -> str:
    """Return a value as CIF writes it.

    Nothing can be escaped, but a quote closes a text only before white space. A text that suits
    neither kind of quote goes between two lines that start with `;`.
    """
    if not isinstance(value, str):
        return repr(value)
    for quote in "'\"":
        if not any(quote + after in value for after in " \t#"):
            return quote + value + quote
    return f"\n;{value}\n;"


@dataclass
class _Loop:
    """A table: its tags, and then its values row by row, each with its line."""

    tags: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def columns(self) -> dict[str, Column]:
        width = len(self.tags)
        if not width or len(self.values) % width:
            where = f"line {self.lines[-1]}" if self.lines else "the file"
            raise TableError(f"{where} ends a loop in the middle of a row; is it cut off?")
        lines = np.array(self.lines, np.int64)
        values = np.array(self.values, TEXT)
        return {
            tag: Column(tag, values[place::width], lines[place::width])
            for place, tag in enumerate(self.tags)
        }


def parse(text: str) -> tuple[dict[str, str], dict[str, Column]]:
    """Return the single values and the columns of the loops, by tag in lower case.

    Files are often edited by hand, so a single value may have spaces without quotes.
    """
    pairs: dict[str, list[str]] = {}
    loops: list[_Loop] = []
    loop: _Loop | None = None
    words: list[str] = []  # of the latest single value
    blocks = 0
    for line, tokens in _tokens(text):
        for token, is_bare in tokens:
            keyword = token.lower() if is_bare else ""
            if keyword.startswith("data_") and token == tokens[0][0]:
                blocks, loop, words = blocks + 1, None, []
            elif keyword == "loop_":
                loops.append(loop := _Loop())
            elif keyword.startswith("_") and loop and not loop.values:
                loop.tags.append(keyword.replace(".", "_"))
            elif keyword.startswith("_"):
                loop, words = None, pairs.setdefault(keyword.replace(".", "_"), [])
            elif loop:
                loop.values.append(token)
                loop.lines.append(line)
            else:
                words.append(token)
    tags = [tag for loop in loops for tag in loop.tags]
    if blocks > 1 or len(set(tags)) < len(tags):
        raise TableError("holds more than one isotherm; save each in a file of its own")
    columns = {tag: column for loop in loops for tag, column in loop.columns().items()}
    if loop and not loop.values:
        raise TableError("ends in a loop with no rows; is it cut off?")
    if loop:
        check_end(text, columns[loop.tags[-1]])
    return {tag: " ".join(words) for tag, words in pairs.items()}, columns


def _tokens(text: str) -> list[tuple[int, list[tuple[str, bool]]]]:
    """Return each line's number and its tokens, with whether each is free of quotes."""
    found = []
    lines = enumerate(text.split("\n"), 1)
    for number, line in lines:
        if not line.startswith(";"):
            tokens = [
                (single or double or bare, bool(bare))
                for single, double, comment, bare in _TOKEN.findall(line)
                if not comment
            ]
            found.append((number, tokens))
            continue
        paragraph = [line[1:]]
        for _, further in lines:
            if further.startswith(";"):
                break
            paragraph.append(further)
        else:
            raise TableError(f'line {number} opens a text with ";" and nothing closes it')
        found.append((number, [("\n".join(paragraph).strip(), False)]))
    return found
