import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import poresweep
from support.jobs import MPIEXEC, opened
from support.jobs import poresweep as poresweep_command

TESTS = Path(__file__).parents[1]
PROGRAM = """
import numpy as np
from poresweep.kernels.caller import call
print(int(call(np.uint64(1))), sum(call.stats.cache_hits.values()))
"""
CALLER = """
from poresweep.kernels.callee import value
from poresweep.kernels.jit import jit

@jit
def call(x):
    return value(x)
"""
CALLEE = """
from poresweep.kernels.jit import bare

@bare
def value(x):
    return x + 1
"""
STUDY = """
axes = { T = 1.5, mu = [-3, -2] }
medium = { kind = "random-graph", cells = 100, degrees = { 4 = 1 } }
runs.mc = { method = "metropolis", replicas = 4, equilibrate = 10, measure = 100 }
"""
BY_WIDTH = """
from poresweep.kernels.jit import jit

@jit
def count(records, depth):  # It calls itself twice, so that it can't be inlined.
    if depth == 0:
        return len(records[0].lanes)
    return count(records, depth - 1) | count(records, depth // 2)

@jit
def width(records):
    return count(records, len(records) + 2)
"""


def package_in(tmp_path):
    """A copy of the package with two kernels in two files."""
    folder = tmp_path / "poresweep" / "kernels"
    folder.mkdir(parents=True)
    (folder.parent / "__init__.py").touch()
    for name in ("__init__.py", "jit.py", "compile_cache.py", "numba_internals.py"):
        shutil.copy(Path(poresweep.__file__).parent / "kernels" / name, folder)
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE)
    (folder / "by_width.py").write_text(BY_WIDTH)
    return folder


def call(kernels, *launcher, arguments=("-c", PROGRAM)):
    env = {**os.environ, "NUMBA_CACHE_DIR": str(kernels.parents[1] / "cache")}
    command = [*launcher, sys.executable, "-B", *arguments]
    done = subprocess.run(command, env=env, cwd=kernels.parents[1], capture_output=True, check=True)
    return done.stdout.decode()


def test_eight_cold_ranks_leave_a_cache_that_works(tmp_path):
    kernels = package_in(tmp_path)
    assert call(kernels, MPIEXEC, "-n", "8").count("2") == 8
    assert call(kernels) == "2 1\n"
    assert len(list(kernels.parents[1].glob("cache/poresweep/*"))) == 2


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    """What cache_cases.py finds, by case."""
    kernels = package_in(tmp_path_factory.mktemp("changed"))
    script = shutil.copy(TESTS / "support" / "cache_cases.py", kernels.parents[1])
    return json.loads(call(kernels, arguments=[script]))


def test_stale_or_damaged_code_is_never_served(cases):
    for found in (cases["edited"], cases["damaged"]):
        assert (found["value"], found["hits"], found["notes"]) == (6, 0, [])


def test_versions_of_a_kernel_from_two_processes_stay_apart(cases):
    assert cases["widths"] == [[8], [128], [8, 128]]


def test_a_users_own_cached_kernel_is_left_to_numba(cases):
    first, second = cases["first user"], cases["second user"]
    assert (first["own hits"], second["own hits"]) == (0, 1)
    assert (first["hits"], second["hits"]) == (0, 1)
    for found in (first, second):
        assert (found["value"], found["doubled"], found["notes"]) == (2, 8, [])
        assert found["own cache"] == "FunctionCache"
        assert found["same counter"]
        assert found["own number"] < 100  # numba's own count, and none of our random numbers
        assert found["entries"] == 2


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ("no counter", "_unique_ids"),
        ("counter unused", "saving a kernel"),
        ("cache unused", "Dispatcher._cache"),
        ("no option", "_nrt"),
        ("no base class", "NullCache"),
        ("no name of the CPU", "magic_tuple"),
        ("no saving", "_reduce"),
        ("saving fails", "saving a kernel"),
        ("loading fails", "loading a kernel"),
    ],
)
def test_a_changed_numba_costs_the_cache_and_one_note(cases, change, part):
    found = cases[change]
    assert (found["value"], found["hits"]) == (2, 0)
    assert found["entries"] == (2 if change == "loading fails" else 0)
    (note,) = found["notes"]
    assert part in note
    assert "every process compiles them at every start" in note
    assert ("half speed" in note) == (change == "no option")


@pytest.mark.long
@pytest.mark.parametrize("change", ["no option", "no name of the CPU", "saving fails"])
def test_a_job_under_a_changed_numba_has_one_note_and_the_same_results(tmp_path, change):
    study = tmp_path / "study.toml"
    study.write_text(STUDY)
    poresweep_command("run", study, "--store", tmp_path / "usual.zarr")
    (tmp_path / "sitecustomize.py").write_text(
        f"from support.cache_cases import CHANGES; CHANGES[{change!r}]()"
    )
    path = os.pathsep.join(map(str, [tmp_path, TESTS]))
    env = {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    job = poresweep_command("run", study, ranks=2, env=env)
    assert (job.out + job.err).count("compiled kernels are not kept") == 1
    assert not list(tmp_path.glob("cache/poresweep/*"))
    usual, changed = (opened(tmp_path / name, "mc") for name in ("usual.zarr", "study.zarr"))
    assert changed.rho.equals(usual.rho)
