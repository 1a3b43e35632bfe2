import re

import pytest
import xarray as xr

from poresweep import analysis, sweep
from poresweep.analysis.media import same_medium
from poresweep.errors import AnalysisError

GRAPH = {"kind": "random-graph", "degrees": 4}
BINARY = {"kind": "random-graph", "degrees": {"4": "f", "10": "1 - f"}}
CUBE = {"kind": "lattice", "lattice": "cubic", "size": 4, "porosity": 0.8}
SPREAD = {"mean": 0, "width": "w"}


def opened(folder, *media):
    """A run of each medium. Only a further one is computed, since the labels are all that count."""
    axes = {"T": 1, "mu": -2, "f": [1, 0.5], "w": [0, 0.5], "L": [4, 6]}
    used = {name: values for name, values in axes.items() if name in ("T", "mu")}
    runs = {
        f"run{k}": {
            "method": "cavity",
            "medium": medium,
            "axes": {name: axes[name] for name in "fwL" if re.search(rf"\b{name}\b", str(medium))},
        }
        for k, medium in enumerate(media)
    }
    study = {"axes": used, "runs": runs | {"quick": {"method": "cavity", "medium": GRAPH}}}
    sweep.run(study, store := folder / "store.zarr", only="quick")
    return [analysis.open_run(store, name) for name in runs]


@pytest.mark.parametrize(
    ("medium", "respelled"),
    [
        (GRAPH, {"wff": 1, "wmf": 0.0, "rewire": False}),
        (GRAPH, {"degrees": {"4": 1, "7": 0}, "wff": "2 / 2", "wmf": "(4 - q) * 5"}),
        (GRAPH, {"wmf": {"law": "exponential", "mean": 0, "width": 0}}),
        (CUBE, {"size": [4, 4, 4], "periodic": [True] * 3, "porosity": "1 - 0.2", "wall": 0}),
        (BINARY, {"degrees": {"10": "1.0-f", "4": "(f)"}, "wff": 1}),
        (BINARY, {"degrees": {"values": [4, 10], "weights": ["f", "1 - f"]}}),
        (BINARY | {"wmf": "(4 - q) * 5"}, {"wmf": "(4-q)*5"}),
        (GRAPH | {"wmf": SPREAD}, {"wmf": SPREAD | {"law": "normal", "mean": 0.0}}),
        (CUBE | {"size": "L"}, {"size": ["L", "L", "L"]}),
        (CUBE | {"wall": "w"}, {"wall": {"mean": "w", "width": 0}}),
    ],
)
def test_a_medium_is_the_same_however_it_is_spelled(tmp_path, medium, respelled):
    a, b = opened(tmp_path, medium, medium | respelled)
    assert same_medium(a, b) and same_medium(b, a)


@pytest.mark.parametrize(
    ("medium", "changed"),
    [
        (GRAPH, {"wff": 1.1}),
        (GRAPH, {"rewire": True}),
        (CUBE, {"size": [4, 4, 5]}),
        # These agree at the first point of the axes, and only there.
        (BINARY, {"wmf": "(4 - q) * 5"}),
        (GRAPH, {"wmf": SPREAD}),
        (GRAPH | {"wmf": SPREAD}, {"wmf": SPREAD | {"law": "exponential"}}),
        (CUBE | {"size": "L"}, {"size": ["L", "L", 4]}),
    ],
)
def test_media_that_differ_anywhere_are_told_apart(tmp_path, medium, changed):
    a, b = opened(tmp_path, medium, medium | changed)
    assert not same_medium(a, b) and not same_medium(b, a)
    assert same_medium(a, b, apart_from=changed)


def test_a_file_counts_by_what_is_in_it(tmp_path):
    ring = "source,target,wff\n0,1,2\n1,2,2\n2,0,2\n"
    for name, text in [("a.csv", ring), ("copy.csv", ring), ("other.csv", ring + "2,3,2\n")]:
        (tmp_path / name).write_text(text)
    media = [
        {"kind": "network", "file": str(tmp_path / name)}
        for name in ("a.csv", "copy.csv", "other.csv")
    ]
    # With a column of that name, wff = 1 is no default.
    a, copy, other, uniform = opened(tmp_path, *media, media[0] | {"wff": 1})
    assert [same_medium(a, run) for run in (copy, other, uniform)] == [True, False, False]


def rocks(folder, seed, **sizes):
    """Return a run over rings of these sizes, each in a file of its name."""
    folder.mkdir()
    for name, size in sizes.items():
        bonds = "".join(f"{cell},{(cell + 1) % size}\n" for cell in range(size))
        (folder / f"{name}.csv").write_text(f"source,target\n{bonds}")
    (folder / "study.toml").write_text(f"""
        seed = {seed}
        axes = {{ T = 1, mu = -2, rock = {list(sizes)} }}
        medium = {{ kind = "network", file = "{{rock}}.csv" }}
        runs.swept = {{ method = "mean-field" }}
        runs.spelled = {{ method = "mean-field", medium.file = "b.csv" }}
    """)
    return analysis.open_run(sweep.run(folder / "study.toml").store, "swept")


def test_each_file_on_an_axis_of_text_counts_by_what_is_in_it(tmp_path):
    first = rocks(tmp_path / "first", 1, a=3, b=4)
    alike = rocks(tmp_path / "alike", 2, b=4, c=5)
    edited = rocks(tmp_path / "edited", 3, a=3, b=6)
    spelled = analysis.open_run(tmp_path / "alike" / "study.zarr", "spelled")

    assert same_medium(first, alike) and not same_medium(first, edited)
    assert same_medium(first.sel(rock="a"), edited)
    assert not same_medium(first.sel(rock="a"), first.sel(rock="b"))
    assert same_medium(first.sel(rock="b"), spelled) and not same_medium(first, spelled)

    joined = analysis.average(xr.concat([first, alike], "replica", join="outer"))
    assert joined.replicas.max("start").values.tolist() == [1, 2, 1]
    mixed = xr.concat([first, edited], "replica")
    assert analysis.average(mixed.sel(rock="a")).replicas.max() == 2
    with pytest.raises(AnalysisError, match="of different media"):
        analysis.average(mixed)

    # The store goes on knowing a file that its study has dropped.
    sweep.run(tmp_path / "first" / "study.toml", overrides=["rock=['a']"])
    assert not same_medium(analysis.open_run(tmp_path / "first" / "study.zarr", "swept"), edited)
