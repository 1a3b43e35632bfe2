"""The ready-made studies. A study's first line describes it."""

from pathlib import Path

_FOLDERS = (Path(__file__).parent, Path(__file__).parent.parent / "paper")


def ready_made() -> dict[str, Path]:
    """Return the file of each ready-made study, by its name."""
    return {path.stem: path for folder in _FOLDERS for path in sorted(folder.glob("*.toml"))}
