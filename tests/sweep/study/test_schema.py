import re

import numpy as np
import pytest
import xarray as xr

from poresweep.sweep import InputError
from poresweep.sweep.expressions import Expression, parse
from poresweep.sweep.readers.input_file import InputFile
from poresweep.sweep.study import reserved
from poresweep.sweep.study.schema import load

STUDY = """# Écoulement
seed = 1

[axes]
T = [0.5, 1.5]
mu = { from = -6, to = 0, step = 0.5 }
f = 0.77
length = [100, 200]

[medium]
kind = "random-graph"
cells = 1000
degrees = { 4 = "f", 10 = "1 - f" }

[runs.theory]
method = "cavity"

[runs.mc]
method = "metropolis"
axes = { beta = 2 }
medium = { wmf = 0.5 }
start = ["full", "empty"]
measure = "length / T"
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    return tmp_path / "s.toml"


def test_a_run_has_only_the_axes_that_it_uses(path):
    theory, mc = load(path).runs.values()
    assert list(theory.axes) == ["T", "mu", "f"]
    assert list(mc.axes) == ["T", "mu", "f", "length", "start", "replica"]
    assert mc.axes["T"].values.tolist() == [0.5]
    assert not mc.axes["T"].is_dimension
    assert [mc.method.at(point).measure for point in mc.variants()] == [200, 400]
    assert mc.meaning(mc.first_point)["medium.wmf"] == "0.5"
    assert "medium.wmf" not in theory.meaning(theory.first_point)


def test_overrides(path):
    study = load(path, ["beta=[1, 4]", "f=0.5", "runs.mc.start=full", "medium.cells = 1e4"])
    theory, mc = study.runs.values()
    assert theory.axes["T"].values.tolist() == [0.25, 1]
    assert mc.first_point["start"] == "full"
    assert mc.medium.at(mc.first_point).cell_count() == 10_000
    assert mc.medium.at(mc.first_point).mean_degree() == 7


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("sead=2", 'sead: unknown key; did you mean "seed"'),
        ("runs.mc.mesure=5", 'runs.mc.mesure: unknown key; did you mean "measure"'),
        ("medium.cell=5", ': medium.cell: unknown key; did you mean "cells"'),
        ("runs.mc.medium.wf=1", "runs.mc.medium.wf: unknown key"),
        ("runs.mc.method=metroplis", 'did you mean "metropolis"'),
        ("runs.mc={metod='cavity'}", 'runs.mc.metod: unknown key; did you mean "method"'),
        ("medium.kind=graph", "medium.kind"),
        ("T=-1", "axes.T: must be above 0"),
        ("T=[0, 1]", "axes.T: must be above 0"),
        ("runs.theory.axes={T=0}", "runs.theory.axes.T: must be above 0"),
        ("beta=0", "axes.beta: must be above 0"),
        ("T=nan", "axes.T: must be a finite number"),
        ("T=1e-300", "beyond the limits"),
        ("T=true", "axes.T: must be a number"),
        ("mu=[]", "axes.mu: has 0 values"),
        ("mu={from=0, to=1}", "axes.mu: a range needs either step or count"),
        ("mu={from=0, to=1, step=0}", "axes.mu.step"),
        ("mu={from=0, to=1, step=0.3}", "doesn't lead from 0 to 1"),
        ("mu={from=0, to=1, step=1e-30}", "more than 100,000 values"),
        ("mu={from=0, to=1, cont=3}", 'did you mean "count"'),
        ("mu={from=0, to=1, count=3, log=true}", "same side of 0"),
        ("axes={T=1, beta=1, mu=0}", "one axis"),
        ("axes={t=1, mu=0, f=0.5, length=10}", "axes.T: is missing, and the run theory"),
        ("pressure=[0.5]", "needs a [fluid] table"),
        ("fluid={name='Ar', temperature=87, energy_scale=100}\nT=1", "fluid.temperature"),
        ("axes.g=[1, 2]", "axes.g: no run uses this axis"),
        ("axes.g=2*f", 'axes.g: "2*f" is not a number; an axis can\'t be a formula of another'),
        ("mu={from='-f', to=0, count=3}", 'axes.mu.from: "-f" is not a number'),
        ("runs.mc.T=1", "runs.mc.T: is an axis; give it to this run as axes = { T = ... }"),
        ("axes.F=1\nmedium.wff=F", "axes.f: differs from F only in letter case"),
        ("axes.Rho=1\nmedium.wff=Rho", "axes.Rho: differs from rho only in letter case"),
        ("runs.mc.axes.g=1", "runs.mc.axes.g: no run uses"),
        *[(f"axes.{name}=1", f"axes.{name}: this name") for name in ("q", "rho", "size", "values")],
        ("axes.cell_count=10\nruns.mc.measure=cell_count", "axes.cell_count: this name"),
        ("f=[0.5, 1.5]", "(at f = 1.5)"),
        ("medium.degrees={4=0.5, 10=0.4}", "medium.degrees"),
        ("medium.wmf={law='normal', mean=0, width=-1}", "medium.wmf"),
        ("medium.wmf=T", "a medium is the same at every T and mu"),
        ("runs.mc.measure=mu", "the same at every mu"),
        ("runs.mc.measure=lenght", 'did you mean "length"'),
        ("runs.mc.measure=[10, 20]", "put the list in [axes]"),
        ("runs.mc.measure=10.5", "must be a whole number"),
        ("runs.mc.replicas=0", "runs.mc.replicas: must be at least 1"),
        ("runs.mc.replicas=length", "the same at every point"),
        ("medium.cells=1e15", "medium.cells"),
        ("runs.mc.replicas=1e5\nmu={from=0, to=1, count=1e4}", "shorten an axis"),
        ("runs={'a/b'={method='cavity'}}", "name a run with"),
        ("runs={}", "runs: is missing"),
        ("seed=-1", "seed: must be at least 0"),
    ],
)
def test_bad_input_gets_one_line_with_the_file_and_the_key(path, override, words):
    with pytest.raises(InputError) as caught:
        load(path, override.split("\n"))
    message = str(caught.value)
    assert message.startswith(f"{path}: ")
    assert words in message
    assert "\n" not in message


@pytest.mark.parametrize("override", ["measure", "=3", "seed.x=3", "T=[1,", "runs.mc.start.7=full"])
def test_a_bad_override_is_named(path, override):
    with pytest.raises(InputError, match=r"^--set "):
        load(path, [override])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_as_people_save_them(path, encoding, newline):
    clean = load(path).source.tables
    path.write_bytes(STUDY.replace("\n", newline).encode(encoding))
    assert load(path).source.tables == clean


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("f = 0,77", "decimals with a point"),
        ("f = .77", "a digit on each side"),
        ("f = −1", "replace '−'"),
        ("f = “1”", "replace '“'"),
        ("f = 1 - g", "in quotes"),
        ("f = True", "lower case"),
        ("T = 1", "given twice"),
        ("f: 1", "key = value"),
    ],
)
def test_typing_slips_are_named(path, line, words):
    path.write_text(STUDY.replace("f = 0.77", line))
    with pytest.raises(InputError, match="line 7") as caught:
        load(path)
    assert words in str(caught.value)


def test_a_dict_may_hold_arrays_and_integer_keys():
    study = {
        "axes": {"T": np.float64(1), "mu": np.arange(3)},
        "medium": {"kind": "random-graph", "degrees": {4: 1}},
        "runs": {"theory": {"method": "cavity"}},
    }
    assert load(study).runs["theory"].axes["mu"].values.tolist() == [0, 1, 2]


def test_a_run_with_its_own_kind_inherits_each_key_of_that_kind_and_no_slip():
    def study(**shared):
        runs = {"theory": {"method": "cavity", "medium": {"kind": "random-graph"}}}
        return {"axes": {"T": 1, "mu": 0}, "medium": {"degrees": {5: 1}, **shared}, "runs": runs}

    for shared in ({}, {"kind": "sba15", "micropores": 0.5}):
        assert load(study(**shared)).runs["theory"].medium.at({}).degrees() == [5]
        with pytest.raises(InputError, match=r'medium\.wfff: unknown key; did you mean "wff"'):
            load(study(**shared, wfff=2))


def test_a_newer_attribute_of_xarray_takes_no_name_from_the_axes(monkeypatch):
    monkeypatch.setattr(xr.Dataset, "width", 1, raising=False)
    assert reserved.objection("width") is None
    assert "xarray's attribute" in reserved.objection("size")


def test_the_folder_of_the_files_is_a_key_that_no_axis_can_hide(tmp_path):
    """Batch scripts in queues set it so."""
    (tmp_path / "files").mkdir()
    (tmp_path / "files" / "n.csv").write_text("source,target\n0,1\n")
    (copy := tmp_path / "study.toml").write_text("""
        axes = { T = 1, mu = 0, folder = 0.5 }
        medium = { kind = "network", file = "n.csv", wmf = "folder" }
        runs.theory.method = "cavity"
    """)
    for folder in ("files", tmp_path / "files"):
        medium = load(copy, [f"_folder='{folder}'", "folder=2"]).runs["theory"].medium
        assert medium.at({"folder": 2}).file == tmp_path / "files" / "n.csv"
    for wrong in ("1", "['files']", '"\\u0000"'):
        with pytest.raises(InputError, match="_folder: must be the name of a folder"):
            load(copy, [f"_folder={wrong}"])


def test_each_setting_of_a_method_is_asked_once_for_its_remarks(path, monkeypatch):
    asked = []

    def remarks(self, medium, axes):
        asked.append(self.measure)
        return [f"{len(axes['mu'])} values of mu", f"{self.measure} sweeps"]

    study = load(path, ["f=[0.5, 0.6, 0.7]"])
    run = study.runs["mc"]
    monkeypatch.setattr(type(run.method.at(run.first_point)), "remarks", remarks)
    assert study.remarks(["theory"]) == []
    assert study.remarks(study.runs) == ["mc: 13 values of mu", "mc: 200 sweeps", "mc: 400 sweeps"]
    assert asked == [200, 400]


def nested(depth):
    value = 1
    for _ in range(depth):
        value = [value]
    return value


def short_refusal(*arguments):
    with pytest.raises(InputError) as caught:
        load(*arguments)
    message = str(caught.value)
    assert len(message) < 1400
    assert "\n" not in message
    return message


@pytest.mark.parametrize(
    ("text", "value", "words"),
    [
        ("[" * 2000 + "1" + "]" * 2000, nested(2000), "nested more than 100 deep"),
        ("[" * 150 + "1" + "]" * 150, nested(150), "nested more than 100 deep"),
        ("9" * 5000, 10**5000, "more than 309 digits"),
        ("0x" + "f" * 5000, {10**5000: 1}, "more than 309 digits"),
    ],
    ids=["very deep", "deep", "decimal", "hexadecimal"],
)
def test_a_monstrous_value_is_named(path, text, value, words):
    tables = load(path).source.tables
    tables["axes"]["f"] = value
    assert re.match(rf"study: axes\.f: .*{words}", short_refusal(tables))
    assert re.search(rf"f: .*{words}", short_refusal(path, [f"f={text}"]))
    path.write_text(STUDY.replace("0.77", text))
    assert re.search(rf"(line 7, `f = |axes\.f: ).*{words}", short_refusal(path))


@pytest.mark.parametrize(
    "value",
    [np.zeros((50, 50, 5)), "x" * 20_000, "a b\n" * 5000, set(range(5000)), range(10**30)],
    ids=["array", "word", "lines", "set", "range"],
)
def test_no_message_quotes_a_huge_value_whole(path, value):
    for key in ("seed", "medium.kind", "medium.rewire", "runs.mc.start", "runs.mc.medium", "fluid"):
        table = tables = load(path).source.tables
        *parents, last = key.split(".")
        for parent in parents:
            table = table[parent]
        table[last] = value
        assert short_refusal(tables).startswith(f"study: {key}")
    if isinstance(value, str):
        assert "unknown key" in short_refusal({value: 1})
        assert "give a study file" in short_refusal(value)


@pytest.mark.parametrize(
    ("overrides", "advice"),
    [
        (["seed=[1, 2]"], "give a run replicas = 2"),
        (["seed=length"], "give a run replicas = 2"),
        (["axes.seed=[1, 2]"], "give a run replicas = 2"),
        (["runs.mc.replicas=[1, 2]"], "the count"),
        (["fluid={name='Ar', energy_scale=[90, 100]}"], "a study of its own"),
        (["slurm.nodes=length"], "a study of its own"),
        (["mu={from=[0, 1], to=2, count=3}"], "for several ranges, list them"),
    ],
)
def test_an_axis_is_not_advised_for_what_cannot_be_swept(path, overrides, advice):
    message = short_refusal(path, overrides)
    assert advice in message
    assert "[axes]" not in message


def test_pasted_spaces_are_plain_in_text_and_are_shown_in_a_choice(path):
    pasted = ["fluid={name='carbon\xa0di\xadoxide', material='SBA\u202f15', energy_scale=9}"]
    study = load(
        path, [*pasted, "slurm.launcher='srun\xa0-v'", "medium.cells='10\u2009*\u200b100'"]
    )
    fluid = study.runs["mc"].fluid
    assert (fluid.name, fluid.material) == ("carbon dioxide", "SBA 15")
    assert study.slurm.launcher == "srun -v"
    message = short_refusal(path, ["runs.theory.method='cavity\xa0'"])
    assert '"cavity\\u00a0" is unknown; did you mean "cavity"?' in message


def test_many_media_look_at_their_image_once(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", np.eye(5, dtype=bool))
    looks, at = [], InputFile.at
    monkeypatch.setattr(InputFile, "at", lambda path: looks.append(path) or at(path))
    axes = {"T": 1, "mu": 0, "w": {"from": 0, "to": 1, "count": 50}}
    voxels = {"kind": "voxels", "file": tmp_path / "a.npy", "wall": "w"}
    load({"axes": axes, "medium": voxels, "runs": {"theory": {"method": "bethe"}}})
    assert len(looks) <= 2  # before it is read, and after


@pytest.mark.parametrize("number", [0.0, 10.0, -2.5, 1e-7, 1e22, -100.0, 0.1 + 0.2])
def test_a_number_is_the_expression_that_spells_it(number):
    assert Expression.of(number) == parse(repr(number))
    assert Expression.of(number)({}) == number
