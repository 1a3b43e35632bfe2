"""Lengths of time, as Slurm spells them and as people do."""

import re

from poresweep.errors import InputError

_UNITS = {"d": 86400, "h": 3600, "min": 60, "m": 60, "s": 1}
_PART = r"(\d+(?:\.\d+)?)\s*(d|h|min|m|s)\s*"


def parse_duration(text: str) -> float:
    """Seconds, from `3h`, `1h30m` or `45s`, or from Slurm's `90`, `4:00:00` or `2-12`."""
    spelled = text.strip().lower()
    seconds = 0.0
    if re.fullmatch(f"({_PART})+", spelled):
        seconds = sum(float(count) * _UNITS[unit] for count, unit in re.findall(_PART, spelled))
    elif slurm := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", spelled):
        parts = [int(part) for part in slurm[2].split(":")]
        # Slurm counts from hours after days or with three parts, and otherwise from minutes.
        units = (3600, 60, 1) if slurm[1] or len(parts) == 3 else (60, 1)
        seconds = int(slurm[1] or 0) * 86400 + sum(
            p * u for p, u in zip(parts, units, strict=False)
        )
    if not 0 < seconds < 1e9:
        raise InputError(
            f'"{text}" is not a length of time; write 3h, 10m, 45s, 90 (minutes), 4:00:00 or 2-12'
        )
    return seconds


def spoken(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 3 * 86400 else f"{seconds / 86400:,.1f} days"
