import html
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.image import imread

from poresweep import sweep
from poresweep.analysis import figures
from poresweep.analysis.report.page import _flat, write_report
from poresweep.analysis.report.pictures import pictures
from poresweep.analysis.report.tables import agreement_rows, shown, tables
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.pack import pack
from support.drawn import BINARY, BRIEF, NITROGEN, REGULAR, computed, new_axes
from support.jobs import flip_bit

MARKUP = "</pre><script>document.title = 1</script><img src=x> & <b>α</b>"
STUDY = f"""# {MARKUP}
[fluid]
name = "{MARKUP}"
energy_scale = 100

[axes]
T = [0.4, 1.0]
mu = {{ from = -3, to = -1, step = 0.25 }}

[medium]
kind = "random-graph"
cells = 500
degrees = 4

[runs.theory]
method = "cavity"

[runs.mc]
method = "metropolis"
start = ["empty", "full"]
equilibrate = 200
measure = 1000
"""


def report(store):
    return write_report(store, store.with_suffix(".html")).read_text(encoding="utf-8")


def texts(page, tag):
    found = re.findall(f"<{tag}(?: [^>]*)?>(.*?)</{tag}>", page, re.DOTALL)
    return [" ".join(html.unescape(re.sub("<[^>]*>", " ", text)).split()) for text in found]


@pytest.fixture(scope="module")
def complete(tmp_path_factory):
    study = tmp_path_factory.mktemp("report") / "a&b.toml"
    study.write_text(STUDY, encoding="utf-8")
    sweep.run(study)
    return write_report(study.with_suffix(".zarr"), study.with_suffix(".html"))


def test_the_page_has_its_parts(complete):
    page = complete.read_text(encoding="utf-8")
    rows = texts(page, "tr")
    assert {"mc metropolis 36 0 0", "theory cavity 18 0 0"} < set(rows)
    assert any(row.startswith("0.4 −2 0.00") for row in rows)
    assert any(row.startswith("mc theory rho ") for row in rows)
    assert {"Density, with theory as lines", "Free energy"} < set(texts(page, "figcaption"))
    assert any("stops short of the empty end" in item for item in texts(page, "li"))
    assert f"energy_scale = 100.0, name = {MARKUP}" in texts(page, "dd")
    assert "numba" in texts(page, "dt")
    assert all(url.startswith(("#", "data:")) for url in re.findall('(?:src|href)="([^"]*)', page))


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_a_browser_shows_the_figures_and_keeps_text_as_text(complete, tmp_path):
    flags = [
        *("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"),
        *("disable-background-networking", "disable-component-update", "dump-dom"),
        *(f"user-data-dir={tmp_path / 'profile'}", f"screenshot={tmp_path / 'page.png'}"),
        "window-size=1200,1500",
        *["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    command = ["chromium", *(f"--{flag}" for flag in flags), complete.as_uri()]
    page = subprocess.run(command, capture_output=True, check=True, timeout=300).stdout.decode()
    assert texts(page, "title") == ["a&b.zarr: poresweep report"]
    assert "<script" not in page
    assert page.count("<img") == page.count("<figure") > 0
    assert MARKUP in texts(page, "pre")[0] and MARKUP in texts(page, "dd")
    # Nothing but the figures' second curve has this colour.
    pixels = imread(tmp_path / "page.png")[..., :3]
    assert (abs(pixels - np.array([0xBB, 0x55, 0x66]) / 255).max(axis=-1) < 0.05).sum() > 200


def test_failures_drift_and_work_left_are_warned_of_in_a_packed_store_too(tmp_path):
    runs = {
        "cramped": {"method": "cavity", "branches": 1},
        "hasty": BRIEF | {"measure": 4},
        "later": BRIEF,
    }
    study = {"axes": {"T": [0.4, 1], "mu": -2}, "medium": REGULAR, "runs": runs}
    sweep.run(study, store := tmp_path / "part.zarr", only=["cramped", "hasty"])
    pack(Store(store), tmp_path / "packed.zip")
    page = report(tmp_path / "packed.zip")
    assert {"cramped cavity 1 1 0", "later metropolis 0 0 2"} < set(texts(page, "tr"))
    said = "\n".join(texts(page, "li"))
    assert re.search("cramped : Failed at T = 0.4: .*branches", said)
    assert "hasty : Not equilibrated, and left out of means: 2 points" in said
    assert "later : 2 points not computed yet" in said

    runs["cramped"]["branches"] = 2
    del runs["hasty"]
    sweep.run(study, store, only="cramped")
    said = "\n".join(texts(report(store), "li"))
    assert "cramped" not in said and "hasty : This run is from an earlier study" in said


def test_a_store_with_no_results_has_a_page(tmp_path):
    loop = {"method": "ramp", "from": -3, "legs": [{"to": -1, "rate": 0.1}]}
    runs = {name: {"method": name} for name in ("cavity", "phases", "bethe", "metropolis")}
    runs |= {"loop": loop, "only": {"method": "cavity", "axes": {"T": 1, "mu": 0}}}
    study = {"axes": {"T": [0.4, 0.6, 1], "mu": [-3, -2]}, "medium": REGULAR, "runs": runs}
    sweep.run(study, store := tmp_path / "none.zarr", only="only")
    shutil.rmtree(store / "only")
    assert texts(page := report(store), "p").count("No results yet.") == 5
    assert all("not computed yet" in item for item in texts(page, "li"))

    for run in list(runs)[:-1]:
        shutil.rmtree(store / run)
    assert "The store has no runs yet." in report(store)


LOOP = {"method": "ramp", "from": -6, "legs": [{"to": 2, "rate": 0.1}, {"hold": 5}]}
SQUARE = {"kind": "lattice", "lattice": "square", "size": 6}


@pytest.mark.parametrize(
    ("axes", "medium", "run", "expected"),
    [
        ({"T": 1, "mu": -2}, REGULAR, {"method": "cavity"}, ["Results"]),
        ({"T": 1, "mu": -2}, REGULAR, BRIEF | {"distribution": True}, ["Densities of the cells"]),
        ({"T": 1, "mu": [-2]}, REGULAR, {"method": "cavity"}, ["Density"]),
        ({"T": 1, "pressure": [0.1, 0.9]}, REGULAR, {"method": "bethe"}, ["Free energy"]),
        ({"mu": [-3, -1]}, REGULAR, {"method": "ground-state"}, ["Density"]),
        ({"T": [0.9, 1.5], "f": [0.7, 0.77]}, BINARY, {"method": "phases"}, ["Critical points"]),
        (
            {"T": 2, "mu": -3, "f": {"from": 0, "to": 1, "count": 3}},
            BINARY | {"cells": 200},
            {"method": "cavity", "ensemble": "sample", "replicas": 2},
            ["Density", "Free energy"],
        ),
        (
            {"T": [0.3, 0.5, 0.6, 0.8], "mu": [-3, -1]},
            REGULAR,
            {"method": "cavity"},
            ["Phase diagram", "Binodal"],
        ),
        (
            {"T": [0, 0.5], "mu": [-3, -2, 2]},
            SQUARE,
            LOOP | {"save_cells": True, "record_every": 10},
            ["Density in time", "Avalanches at T = 0", "Where the fluid sits"],
        ),
        (
            {"mu": [-3, -2], "a": [1, 2, 3, 4, 5, 6, 7], "b": [0, 1, 2, 3]},
            SQUARE | {"wff": "a", "wmf": "b"},
            {"method": "ground-state"},
            ["Density, at b = 3 (one of 4 with results); 5 of 7 values of a"],
        ),
    ],
)
def test_each_kind_of_run_gets_what_suits_it(tmp_path, axes, medium, run, expected):
    page = report(computed(tmp_path, axes, medium, {"run": run}, fluid=NITROGEN)[0])
    headings = texts(page, "figcaption") + texts(page, "h3")
    assert [want for want in expected if not any(h.startswith(want) for h in headings)] == []
    assert [item for item in texts(page, "li") if "missing" in item or "incomplete" in item] == []


@pytest.mark.long
def test_special_points_go_only_into_the_diagram_of_their_own_theory(tmp_path, monkeypatch):
    sample = {"ensemble": "sample", "replicas": 2}
    runs = {
        "lines": {"method": "cavity"},
        "mc": BRIEF,
        "own_lines": {"method": "cavity", **sample},
        "own_points": {"method": "phases", **sample},
        "points": {"method": "phases"},
        "small_lines": {"method": "cavity", "medium": {"cells": 50}, **sample},
    }
    store = computed(tmp_path, {"T": [0.4, 0.6, 0.8], "mu": [-3, -1]}, REGULAR, runs)[0]
    given = []
    monkeypatch.setattr(figures, "binodal", lambda ds, ax, phases: given.append(phases))
    rows = texts(report(store), "tr")
    assert [row.split()[1] for row in rows if " rho " in row] == ["lines", "own_lines"]
    replicas = [phases and phases.sizes.get("replica", 0) for phases in given]
    assert replicas == [0, None, 2, None]


def test_theory_is_kept_for_a_medium_that_is_spelled_another_way(tmp_path):
    runs = {
        "theory": {"method": "cavity"},
        "same": {"method": "bethe", "medium": {"wff": 1, "degrees": {"4": 1}}},
        "other": {"method": "bethe", "medium": {"wff": 1.1}},
    }
    page = report(computed(tmp_path, {"T": 1, "mu": -3}, REGULAR, runs)[0])
    assert [row.split()[:2] for row in texts(page, "tr") if " theory rho " in row] == [
        ["same", "theory"]
    ]


def test_a_mean_of_one_replica_or_of_two_phases_does_not_pass_for_a_good_one(tmp_path):
    run = BRIEF | {"replicas": 2, "start": ["empty", "full"]}
    mc = computed(tmp_path, {"T": 1, "mu": -2}, REGULAR, {"mc": run})[1]["mc"]
    mc["rho"][:], mc["rho_err"][:] = [[0.1234567, 0.5], [0.1, 0.9]], 1e-3
    mc["equilibrated"][:] = [[1, 0], [1, 1]]
    (table,) = tables(mc)
    alone, apart = (dict(zip(table.header, row, strict=True)) for row in table.rows)
    assert (alone["rho"], alone["replicas"], alone["far apart"]) == ("0.1235 ± ?", "1", "no")
    assert (apart["replicas"], apart["far apart"]) == ("2", "yes")


def test_the_agreement_says_when_theory_has_fewer_of_the_samples(tmp_path):
    theory = {"method": "cavity", "ensemble": "sample"}
    runs = {"bethe": {"method": "bethe", "replicas": 2}, "theory": theory}
    runs = computed(tmp_path, {"T": 1, "mu": -3}, REGULAR, runs)[1]
    assert {row[-1] for row in agreement_rows(runs["bethe"], runs["theory"])} == {"1 of 2"}
    pooled = runs["theory"].assign_attrs(seed=2)
    assert {row[-1] for row in agreement_rows(runs["bethe"], pooled)} == {"2"}


def test_a_list_of_texts_keeps_its_letters():
    assert _flat({"axes": {"rock": ["grès", "砂岩"]}}) == {"axes.rock": '["grès", "砂岩"]'}


def test_a_ground_state_is_not_held_against_the_T_that_converts_its_pressure(tmp_path):
    runs = {"cold": {"method": "ground-state"}, "theory": {"method": "cavity"}}
    axes = {"T": 1, "pressure": [0.5, 2]}
    assert "with theory" not in report(computed(tmp_path, axes, REGULAR, runs, fluid=NITROGEN)[0])


@pytest.mark.parametrize("mu", [-1, [-3, -1]])
def test_an_isobar_is_not_held_against_theory_at_other_values_of_mu(tmp_path, mu):
    runs = {"mc": BRIEF | {"axes": {"pressure": 0.3}}, "theory": {"method": "cavity"}}
    store = computed(tmp_path, {"T": [0.8, 1], "mu": mu}, REGULAR, runs, fluid=NITROGEN)[0]
    assert "Agreement" not in report(store)


def test_theory_beyond_a_run_s_range_does_not_flatten_its_figure(tmp_path):
    runs = {"mc": BRIEF | {"axes": {"mu": [-4, -3.5]}}, "theory": {"method": "cavity"}}
    runs = computed(tmp_path, {"T": 1, "mu": [-9, -4, -3.5, 5]}, REGULAR, runs)[1]
    next(pictures(runs["mc"], runs["theory"], None)).draw(ax := new_axes())
    low, high = ax.get_ylim()
    assert 0.01 < low < runs["mc"]["rho"].min() and runs["mc"]["rho"].max() < high < 0.05
    assert ax.get_xlim() == pytest.approx((-4, -3.5), abs=0.05)


def test_a_damaged_run_is_named_and_the_others_shown(tmp_path):
    runs = {"hurt": {"method": "cavity"}, "sound": {"method": "cavity"}}
    store = computed(tmp_path, {"T": 1, "mu": -2}, REGULAR, runs)[0]
    flip_bit(next(store.glob("hurt/rho/c*")))
    page = report(store)
    (warning,) = texts(page, "li")
    assert warning.startswith("hurt") and "verify" in warning
    assert texts(page, "h3") == ["Results"]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-3.194394, 0.00234, "−3.1944 ± 0.0023"),
        (1234.5, 250.0, "1234 ± 250"),
        (0.72134752, np.nan, "0.7213475"),
        (-1.9987461, np.inf, "−1.999 ± ?"),
        (np.nan, 0.1, "–"),
    ],
)
def test_numbers_have_the_digits_of_their_errors(value, error, text):
    assert shown(value, error) == text
