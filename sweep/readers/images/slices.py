"""Which files of a folder are the slices of one image, and in what order."""

import fnmatch
import itertools
import math
import re
from collections import Counter
from pathlib import Path

from poresweep.errors import InputError, Unsettled
from poresweep.sweep.readers.compression import SUFFIXES
from poresweep.sweep.readers.images.stored import first_few

_TIFF = re.compile(r"\.tiff?$", re.IGNORECASE)
_PICTURE = re.compile(rf"\.(tiff?|png|bmp|gif|pgm|ppm|jpe?g)(\.({SUFFIXES}))?$", re.IGNORECASE)
_LAST_WORD = re.compile(r"([a-z]*)[-_ ]?$")
_POSITION = re.compile(r"-?\d+(?:\.\d+)?")
_FEW_CHANNELS = 8  # so more files named like core_C_001.tif are slices of a sample C


def is_pattern(path: Path) -> bool:
    """Return whether a name stands for several files, as `s*.png` does."""
    return "*" in path.name and not path.exists()


def slices_of(path: Path) -> tuple[list[Path], list[str]]:
    """Return the slices in a folder, or those that fit a pattern with `*`, and remarks on them."""
    by_pattern = is_pattern(path)
    folder = path.parent if by_pattern else path
    try:
        names = sorted(p.name for p in folder.iterdir() if not p.name.startswith("."))
    except OSError as error:
        raise InputError(f"the folder {folder} can't be read: {error.strerror}") from None
    chosen = _fitting(names, path.name) if by_pattern else _pictures(names, folder)
    if not chosen:
        raise InputError(f"no file in {folder} fits {path.name}")
    chosen.sort(key=_by_numbers)
    remarks = []
    if len(chosen) > 1:
        if not by_pattern:
            _refuse_strays(chosen, names, folder)
        step = _step(chosen, names, folder, by_pattern)
        steps = f", in steps of {step}" if step > 1 else ""
        remarks.append(f"its slices are {chosen[0]} to {chosen[-1]}{steps}")
    if not by_pattern and (others := sorted(set(names) - set(chosen))):
        remarks.append(f"left out: {first_few(others, 3)}")
    return [folder / name for name in chosen], remarks


def _by_numbers(name: str) -> str:
    """Return a key that sorts s2.png before s10.png."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.lower())


def _fitting(names: list[str], pattern: str) -> list[str]:
    """Return the names that fit a pattern, in which a bracket is only a bracket."""
    return [name for name in names if fnmatch.fnmatchcase(name, pattern.replace("[", "[[]"))]


def _pictures(names: list[str], folder: Path) -> list[str]:
    """Return the TIFF files, and the other pictures if they are more or are named alike."""
    pictures = [name for name in names if _PICTURE.search(name)]
    if not pictures:
        fix = 'name one file, or the slices by a pattern such as "s*.npy"'
        raise InputError(f"the folder {folder} has no TIFF, PNG or BMP slices; {fix}")
    tiffs = [name for name in pictures if _TIFF.search(name)]
    stems, forms = set(map(_stem, tiffs)), set(map(_form, tiffs))
    others = [name for name in pictures if _stem(name) not in stems]
    if len(others) > len(tiffs) or any(_form(name) in forms for name in others):
        return tiffs + others
    return tiffs


def _stem(name: str) -> str:
    """Return a name without its suffixes."""
    return _PICTURE.sub("", name) if _PICTURE.search(name) else Path(name).stem


def _form(name: str) -> str:
    """Return a name with 0 for each number, which all slices of one image have in common."""
    return re.sub(r"\d+", "0", _stem(name).lower())


def _numbers(name: str) -> list[re.Match[str]]:
    return list(re.finditer(r"\d+", _stem(name)))


def _pattern_advice(wanted: list[str], names: list[str], folder: Path) -> str:
    """Return advice with a pattern that fits just the wanted slices, if there is one."""
    pieces = zip(*(re.split(r"(\d+)", name) for name in wanted), strict=False)
    pattern = "".join(piece[0] if len(set(piece)) == 1 else "*" for piece in pieces)
    if set(_fitting(names, pattern)) != set(wanted):
        return ""
    return f", or name the slices as {folder.name}/{pattern}"


def _refuse_strays(chosen: list[str], names: list[str], folder: Path) -> None:
    """Refuse a folder in which some pictures are named unlike the others."""
    ((usual, _),) = Counter(map(_form, chosen)).most_common(1)
    wanted = [name for name in chosen if _form(name) == usual]
    if strays := [name for name in chosen if _form(name) != usual]:
        _refuse_positions(chosen, folder)
        advice = _pattern_advice(wanted, names, folder)
        raise Unsettled(
            "file",
            f"{folder} has slices named like {wanted[0]}, and also {first_few(strays, 3)}; "
            f"move what is no slice out of it{advice}",
        )


def _step(chosen: list[str], names: list[str], folder: Path, by_pattern: bool) -> int:
    """Return the even step of the number that counts the slices, which may be any in a name."""
    # A field is one number of the names, such as their last, in all the files.
    fields = list(zip(*(_numbers(name)[::-1] for name in chosen), strict=False))
    if not fields:
        raise InputError(f"the slices in {folder} have no numbers to order them by; rename them")
    varying = [field for field in fields if len({int(found[0]) for found in field}) > 1]
    for field in varying:
        steps = {int(b[0]) - int(a[0]) for a, b in itertools.pairwise(field)}
        if len(steps) == 1 and min(steps) > 0:
            if not by_pattern and _is_not_depth(chosen[0][: field[0].start()], len(chosen)):
                advice = _pattern_advice(chosen, names, folder)
                raise Unsettled(
                    "file",
                    f"{chosen[0]} to {chosen[-1]} in {folder} are named like channels or times, "
                    f"and not like slices; name one of them{advice}",
                )
            return min(steps)
    _refuse_positions(chosen, folder)
    if len(varying) > 1:
        raise _several_stacks(chosen, varying, names, folder)
    raise _uneven(chosen, (varying or fields)[0], folder)


def _is_not_depth(before_number: str, files: int) -> bool:
    """Return whether the word before the files' numbers marks them as channels or times."""
    word = _LAST_WORD.findall(before_number.lower())[0]
    return word in ("ch", "channel", "t", "time") or (word == "c" and files <= _FEW_CHANNELS)


def _refuse_positions(chosen: list[str], folder: Path) -> None:
    """Refuse slices named by decimals or signed numbers, which would sort wrongly."""
    stems = [_stem(name) for name in chosen]
    if len({_POSITION.sub("0", stem) for stem in stems}) > 1:
        return
    for field in zip(*map(_POSITION.findall, stems), strict=False):
        has_both_signs = len({number.startswith("-") for number in field}) > 1
        if has_both_signs or len({number.partition(".")[2] for number in field}) > 1:
            raise InputError(
                f"the slices in {folder} are named by positions with decimals or signs, such as "
                f"{first_few(chosen, 3)}; rename them with whole numbers that count them in order"
            )


def _several_stacks(
    chosen: list[str], varying: list[tuple[re.Match[str], ...]], names: list[str], folder: Path
) -> Unsettled:
    """Return the refusal of names in which several numbers change.

    The number with the most values counts the slices, and the others tell the stacks apart.
    """
    *others, _ = sorted(varying, key=lambda field: len({found[0] for found in field}))
    first = [name for k, name in enumerate(chosen) if all(f[k][0] == f[0][0] for f in others)]
    advice = _pattern_advice(first, names, folder)
    return Unsettled(
        "file",
        f"several numbers change in the names in {folder}, from {chosen[0]} to {chosen[-1]}, as "
        f"with several channels or scans; keep one stack there{advice}",
    )


def _uneven(chosen: list[str], field: tuple[re.Match[str], ...], folder: Path) -> Unsettled:
    """Return the refusal that names the first slice that is missing or out of order."""
    numbers = [int(found[0]) for found in field]
    gaps = [b - a for a, b in itertools.pairwise(numbers)]
    step = math.gcd(*gaps)
    k = next(k for k, gap in enumerate(gaps) if gap != step or gap <= 0)
    if gaps[k] <= 0:
        problem = f"{chosen[k]} and {chosen[k + 1]} are the same slice, or out of order; keep one"
    else:
        (start, end), name = field[k].span(), chosen[k]
        lost = f"{name[:start]}{numbers[k] + step:0{end - start}}{name[end:]}"
        more = (numbers[-1] - numbers[0]) // step - len(numbers)
        problem = f"{lost} is missing"
        if more > 0:
            problem += f", and {more:,} more"
        problem += f"; restore it, or keep only the slices up to {name} or from {chosen[k + 1]}"
    return Unsettled("file", f"the slices in {folder} are not evenly numbered: {problem}")
