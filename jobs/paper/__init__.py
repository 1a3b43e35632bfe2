"""The figures of Handford, Dear, Pérez-Reche and Taraskin, Phys. Rev. E 90, 012144 (2014).

Each has a study here, whose last lines hold its reduced setting. This module is quick to import.
"""

import shlex
from pathlib import Path

from poresweep.sweep.request import Request

_FOLDER = Path(__file__).parent
_OVERRIDE = "#   --set "


def names() -> list[str]:
    """Return the names of the paper's figures in order, and then of ours."""
    found = [path.stem for path in _FOLDER.glob("*.toml")]
    return sorted(found, key=lambda name: (not name.startswith("fig"), name))


def request(name: str, folder: Path, *, quick: bool) -> Request:
    """Return what to run for one figure, into a store in `folder`."""
    study = _FOLDER / f"{name}.toml"
    if not quick:
        return Request(study, folder / f"{name}.zarr", [])
    lines = study.read_text(encoding="utf-8").splitlines()
    overrides = [shlex.split(line)[-1] for line in lines if line.startswith(_OVERRIDE)]
    return Request(study, folder / f"{name}-quick.zarr", overrides)
