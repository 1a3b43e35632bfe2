"""The values of axes as parts of file names, which any file system takes and tells apart."""

import hashlib
from collections import Counter
from collections.abc import Sequence

_LONGEST = 60  # bytes for one value, since a whole name may have only 255
_HASH_DIGITS = 8


def name_parts(values: Sequence[float | str]) -> list[str]:
    """Return a distinct part of a file name for each value of an axis.

    In text, all but letters, digits, `.`, `_` and `-` are written as in a URL, so `/` is `%2F`. So
    are the capitals of texts that differ only in case, which some file systems would confuse.
    """
    folded = Counter(value.casefold() for value in values if isinstance(value, str))
    return [
        _of_text(value, folded[value.casefold()] > 1) if isinstance(value, str) else f"{value:.12g}"
        for value in values
    ]


def _of_text(text: str, has_twin: bool) -> str:
    part = ""
    for character in text:
        is_safe = character.isalnum() or character in "._-"
        if is_safe and not (has_twin and character != character.casefold()):
            part += character
        else:
            part += "".join(f"%{byte:02X}" for byte in character.encode())
    if len(part.encode()) <= _LONGEST:
        return part
    # The end of a path tells most, and the hash keeps two long texts apart.
    end = part.encode()[-(_LONGEST - _HASH_DIGITS - 1) :].decode(errors="ignore")
    return f"{hashlib.sha256(text.encode()).hexdigest()[:_HASH_DIGITS]}~{end}"
