"""Lengths of time, as Slurm spells them and as people do."""

import re

from poresweep.errors import InputError

_UNITS = {"d": 86400, "h": 3600, "min": 60, "m": 60, "s": 1}
_PART = r"(\d+(?:\.\d+)?)\s*(d|h|min|m|s)\s*"


def parse_duration(text: str) -> float:
    """Return the seconds in `3h`, `1h30m` or `45s`, or in Slurm's `90`, `4:00:00` or `2-12`."""
    spelled = text.strip().lower()
    seconds = 0.0
    if re.fullmatch(f"({_PART})+", spelled):
        seconds = sum(float(count) * _UNITS[unit] for count, unit in re.findall(_PART, spelled))
    elif slurm := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", spelled):
        seconds = _slurm_seconds(days=slurm[1], clock=slurm[2])
    if not 0 < seconds < 1e9:
        raise InputError(
            f'"{text}" is not a length of time; write 3h, 10m, 45s, 90 (minutes), 4:00:00 or 2-12'
        )
    return seconds


def _slurm_seconds(days: str | None, clock: str) -> int:
    """Slurm counts from hours after days or with three parts, and otherwise from minutes."""
    parts = [int(part) for part in clock.split(":")]
    units = "hms" if days or len(parts) == 3 else "ms"
    within_a_day = sum(part * _UNITS[unit] for part, unit in zip(parts, units, strict=False))
    return int(days or 0) * _UNITS["d"] + within_a_day


def spoken(seconds: float) -> str:
    """Write a length of time in the unit that suits it."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    if seconds < 3 * 86400:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 86400:,.1f} days"
