"""Messages that stay legible, whatever value of the user's they quote."""

import re
import unicodedata

_LONG_VALUE = re.compile(r"""\[[^]]{200,}\]|\[[^a-z]{200,}\]|(?<![^\s(])"[^"]{300,}"|\S{400,}""")
_LONGEST_LINE = 1200


def legible(message: str) -> str:
    """Cut the middle out of any huge value in a message, and spell out invisible characters."""
    return "\n".join(map(_legible_line, message.split("\n")))


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 slice" and "1,200 slices"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _legible_line(line: str) -> str:
    # The middle goes first, since a search for long values takes long in a huge line.
    line = _LONG_VALUE.sub(lambda value: _ends(value[0], 80), _ends(line, 4 * _LONGEST_LINE))
    return "".join(map(_visible, _ends(line, _LONGEST_LINE)))


def _ends(text: str, length: int) -> str:
    """Keep only the two ends of a text that is longer than `length`."""
    return text if len(text) <= length else f"{text[: length // 2]} ... {text[-length // 2 :]}"


def _visible(character: str) -> str:
    """Return the character, or its code if it would not show."""
    if character in " \t" or unicodedata.category(character)[0] not in "CZ":
        return character
    return f"\\u{ord(character):04x}"
