"""MPICH and Debian's Open MPI, each with its own launcher and with the other's."""

import re
import signal

import pytest

from support.batch import OPEN_MPI, instead, sleepy_study, until
from support.jobs import MPIEXEC, Job, assert_same_results, checkpoints, poresweep

pytestmark = pytest.mark.cluster


@pytest.fixture
def launched(system_mpi_python, debian_mpich):
    """The options of a `Job` on two ranks, by the names of its launcher and its library."""
    launchers = {"wheel": [MPIEXEC], "mpich": ["mpiexec.mpich"], "open-mpi": OPEN_MPI}
    libraries = {
        "wheel": [],
        "mpich": ["env", *debian_mpich, *instead(system_mpi_python)],
        "open-mpi": instead(system_mpi_python),
    }
    return lambda launcher, library: {
        "wrapper": [*launchers[launcher], "-n", 2, *libraries[library]]
    }


@pytest.mark.parametrize("mpi", ["wheel", "mpich", "open-mpi"])
def test_two_ranks_write_what_one_process_does(launched, mpi, real_study, one_process, tmp_path):
    job = poresweep("run", real_study, "--store", tmp_path / "two.zarr", **launched(mpi, mpi))
    assert "on 2 ranks" in job.out
    assert job.err == ""
    assert_same_results(tmp_path / "two.zarr", one_process)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1], ids=lambda n: n.name)
@pytest.mark.parametrize("mpi", ["wheel", "open-mpi"])
def test_a_signal_to_the_launcher_saves(launched, mpi, number, tmp_path):
    study = sleepy_study(tmp_path / "long.toml", 60, pace=0.02)
    store, log = study.with_suffix(".zarr"), tmp_path / "begun"
    with Job("run", study, toys=True, env={"TOY_LOG": str(log)}, **launched(mpi, mpi)) as job:
        job.until(lambda: log.exists() and len(log.read_text().splitlines()) == 4)
        job.process.send_signal(number)
        job.wait()
    # Open MPI kills its ranks a second after TERM, and gives a status of its own.
    if (mpi, number) != ("open-mpi", signal.SIGTERM):
        assert job.status == 75
    assert job.status != 0
    assert len(checkpoints(store)) == 2
    for target in (store, tmp_path / "whole.zarr"):
        poresweep("run", study, "--store", target, "--set", "runs.walk.pace=0", toys=True)
    assert_same_results(store, tmp_path / "whole.zarr")


@pytest.mark.parametrize(
    ("launcher", "library"),
    [("wheel", "open-mpi"), ("open-mpi", "wheel"), ("open-mpi", "mpich")],
)
def test_the_other_launcher_is_refused(launched, launcher, library, real_study, tmp_path):
    store = tmp_path / "none.zarr"
    job = poresweep("run", real_study, "--store", store, expect=2, **launched(launcher, library))
    assert job.err.startswith("poresweep: ")
    assert job.err.count("sees each one alone") == 1
    assert not store.exists()


def test_doctor_finds_the_other_launcher_on_the_path(system_mpi_python, tmp_path):
    path = {"PATH": f"{MPIEXEC.parent}:/usr/bin:/bin"}
    job = poresweep("doctor", tmp_path, expect=1, env=path, wrapper=instead(system_mpi_python))
    assert f"{MPIEXEC} is not from Open MPI" in job.out


def test_one_process_needs_no_library(system_mpi_python, real_study, one_process, tmp_path):
    options = {"env": {"MPI4PY_LIBMPI": str(tmp_path / "absent.so")}}
    store, python = tmp_path / "alone.zarr", instead(system_mpi_python)
    job = poresweep("run", real_study, expect=2, wrapper=[MPIEXEC, "-n", 2, *python], **options)
    assert job.err.count("no MPI library") == 1
    poresweep("run", real_study, "--store", store, wrapper=python, **options)
    assert_same_results(store, one_process)


@pytest.mark.parametrize("plugin", ["none", "pmi2"])
def test_srun_without_pmix_is_refused_by_open_mpi(cluster, plugin, system_mpi_python, real_study):
    command = (system_mpi_python, "-m", "poresweep", "run", real_study, "--store", "none.zarr")
    said = cluster.run("srun", f"--mpi={plugin}", "--ntasks=2", *command, expect=2)
    assert said.count("sees each one alone") == 1
    assert "--mpi=pmix" in said


@pytest.mark.parametrize("plugin", ["pmi2", "pmix"])
def test_open_mpi_works_in_the_shell_of_srun(site, plugin, system_mpi_python, tmp_path):
    cluster, study = site(f"MpiDefault={plugin}"), sleepy_study(tmp_path / "long.toml", 0.1)
    launchers = ["", f"{' '.join(OPEN_MPI)} -n 2", "srun --overlap --mpi=pmix"]
    run = f"{system_mpi_python} -m poresweep run {study}"
    commands = [f"{launcher} {run} --store {n}.zarr" for n, launcher in enumerate(launchers)]
    shell = ("srun", "--ntasks=2", "--pty", "bash", "--norc")
    said = cluster.in_terminal(*shell, keys=f"{' && '.join(commands)}; exit\n")
    assert re.findall(r"slices on (\d) rank", said) == ["1", "2", "2"]
    assert said.count("Complete.") == 3


def test_a_chain_under_open_mpi(cluster, system_mpi_python, tmp_path):
    study = sleepy_study(tmp_path / "long.toml", 10)
    options = ("--tasks", 2, "--launcher", " ".join(OPEN_MPI), "--checkpoint-every", "1s")
    cluster.run(system_mpi_python, "-m", "poresweep", "submit", study, *options)
    until(lambda: checkpoints(study.with_suffix(".zarr")))
    cluster.run("scancel", "--batch", "--signal=USR1", 1)
    assert cluster.drain() == ["COMPLETED", "COMPLETED", "CANCELLED"]
    log = study.with_suffix(".slurm.log").read_text()
    assert (log.count("on 2 ranks"), log.count("Stopping on SIGUSR1")) == (2, 1)
