"""`--set KEY=VALUE`, whose key is dotted and whose value is TOML or bare text."""

import tomllib
from typing import Any

from poresweep import roles
from poresweep.errors import InputError
from poresweep.sweep.study.plain import TOO_DEEP, TOO_LONG, leaves
from poresweep.sweep.study.text_axes import IN_BRACES, names_in_braces


def apply_override(override: str, tables: dict[str, Any]) -> None:
    """Change a study's tables as one `--set` says."""
    key, _, text = (part.strip() for part in override.partition("="))
    path = key.split(".")
    if not (text and all(path)):
        raise InputError(f"--set {override}: write KEY=VALUE, such as runs.mc.measure=1000")
    value = _read_value(override, key, text)
    axes = tables.get("axes")
    if key in roles.BY_SPELLING or (isinstance(axes, dict) and key in axes):
        path = ["axes", key]
    *parents, last = path
    try:
        table = _table_at(parents, tables)
        if parents and parents[-1] == "axes":
            if last in roles.BY_SPELLING:  # `beta` replaces `T`
                for spelling in roles.BY_SPELLING[last].spellings:
                    table.pop(spelling, None)
            elif _holds_text(table, last, tables) and not isinstance(value, str | list | dict):
                value = text  # a shell has taken the quotes from rock="1.50"
        table[int(last) if isinstance(table, list) else last] = value
    except (AttributeError, IndexError, TypeError, ValueError):
        raise InputError(
            f"--set {override}: the study has no table at {'.'.join(parents)}; set that key whole"
        ) from None


def _read_value(override: str, key: str, text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text[0] in "[{\"'" and not IN_BRACES.match(text):
            raise InputError(
                f"--set {override}: the value is not TOML; check its brackets, and put each text "
                "within them in quotes"
            ) from None
        return text
    except RecursionError:
        raise InputError(f"--set {key}: {TOO_DEEP}") from None
    except ValueError:  # Python refuses to read such an integer
        raise InputError(f"--set {key}: {TOO_LONG}") from None


def _table_at(path: list[str], tables: dict[str, Any]) -> Any:
    """Return the table or list at a path, making the tables that are missing."""
    table: Any = tables
    for name in path:
        table = table[int(name)] if isinstance(table, list) else table.setdefault(name, {})
    return table


def _holds_text(axes: dict[str, Any], name: str, tables: dict[str, Any]) -> bool:
    """Return whether the study gives an axis text, and names it in braces."""
    is_text = all(isinstance(value, str) for _, value in leaves(axes.get(name)))
    return is_text and any(name in names_in_braces(value) for _, value in leaves(tables))
