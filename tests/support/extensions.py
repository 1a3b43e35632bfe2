"""Packages that register extensions, as the metadata that an installer would leave."""

import tomllib
from pathlib import Path


def register(folder, package, entry_points, version="1.0"):
    """Describe a package in a folder, which is then put on the path.

    `entry_points` has a table from names to locations for each group.
    """
    info = Path(folder) / f"{package.replace('-', '_')}-{version}.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: {version}\n")
    lines = []
    for group, entries in entry_points.items():
        lines += [f"[{group}]", *(f"{name} = {location}" for name, location in entries.items())]
    (info / "entry_points.txt").write_text("\n".join(lines))
    return info


def register_project(folder):
    """Do what `pip install -e .` does for the pyproject.toml in a folder that is on the path."""
    project = tomllib.loads((Path(folder) / "pyproject.toml").read_text())["project"]
    return register(folder, project["name"], project["entry-points"], project["version"])
