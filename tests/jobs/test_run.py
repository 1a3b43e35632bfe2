"""`poresweep run` as real processes, under a real `mpiexec`."""

import contextlib
import json
import signal
import subprocess

import psutil
import pytest

from poresweep.sweep import run
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.status import status
from support.jobs import MPIEXEC, Job, assert_same_results, checkpoints, opened, poresweep

STEPS = "runs.walk.steps=5000"
SLOW = ["--set", STEPS, "--set", "runs.walk.pace=0.02"]

AWKWARD = """
seed = 7
[axes]
T = [0.7, 1.1, 1.9]
mu = [{ from = -5, to = -1, count = 23 }, -0.37]
width = [0, 0.3]
[medium]
kind = "random-graph"
cells = 301
degrees = { 3 = 0.6, 6 = 0.4 }
wmf = { law = "normal", mean = 0, width = "width" }
[runs.theory]
method = "cavity"
[runs.mc]
method = "metropolis"
replicas = 2
start = ["empty", "full"]
equilibrate = 30
measure = 70
"""


def test_any_number_of_ranks_gives_the_same_bits(tmp_path):
    study = tmp_path / "awkward.toml"
    study.write_text(AWKWARD)
    for ranks in (0, 3):
        job = poresweep("run", study, "--store", tmp_path / str(ranks), ranks=ranks)
        assert job.out.count("Complete.") == 1
    assert opened(tmp_path / "3", "mc").rho_err.notnull().all()
    assert_same_results(tmp_path / "0", tmp_path / "3")


def test_a_killed_simulation_resumes_to_the_same_bits(tmp_path):
    study, store = tmp_path / "killed.toml", tmp_path / "killed.zarr"
    study.write_text(AWKWARD)
    longer = ["T=1.1", "width=0.3", "medium.cells=20000", "runs.mc.measure=4000"]
    command = ["run", study, "--only", "mc", *(f"--set={setting}" for setting in longer)]
    with Job(*command, "--checkpoint-every", "0.01s", ranks=2) as job:
        job.until(lambda: len(checkpoints(store)) >= 3)
        job.kill()
    assert not opened(store, "mc").done.all()
    poresweep(*command, ranks=3)
    run(study, tmp_path / "whole", overrides=longer, only="mc")
    assert_same_results(store, tmp_path / "whole")


def test_more_ranks_than_slices(study, store):
    poresweep("run", study, "--only", "scan", "--set", "T=[1, 2]", ranks=4, toys=True)
    run(study, store.with_name("alone"), only="scan", overrides="T=[1, 2]")
    assert_same_results(store, store.with_name("alone"))


def stop_one_rank(job):
    job.ranks()[1].terminate()


def stop_twice(job):
    for _ in range(2):
        for rank in job.ranks().values():
            with contextlib.suppress(psutil.NoSuchProcess):  # it has saved and left already
                rank.terminate()


@pytest.mark.parametrize(
    ("ranks", "stop"),
    [
        (0, lambda job: job.process.send_signal(signal.SIGINT)),
        (0, lambda job: job.process.send_signal(signal.SIGHUP)),
        (2, lambda job: job.process.terminate()),
        (2, lambda job: job.process.send_signal(signal.SIGUSR1)),
        (2, stop_one_rank),
        (2, stop_twice),
    ],
    ids=["ctrl-c", "hang-up", "term", "usr1", "one rank", "twice"],
)
def test_a_signal_saves_every_running_slice(study, store, computed, ranks, stop):
    def under_way():
        slices = status(Store(store)).slices if (store / "zarr.json").exists() else []
        return len(slices) == max(ranks, 1) and all(one["fraction"] > 0 for one in slices)

    with Job("run", study, *SLOW, ranks=ranks, toys=True) as job:
        job.until(under_way)
        assert opened(store, "walk").rho.isnull().all()
        stop(job)
        assert job.wait().status == 75, job.out + job.err
    assert "Traceback" not in job.err
    assert len(checkpoints(store)) == max(ranks, 1)
    started = computed()
    run(study, overrides=STEPS)
    assert sum("from" in line and not line.endswith(" 0") for line in computed()) == len(started)
    assert checkpoints(store) == []
    run(study, store.with_name("whole"), overrides=STEPS)
    assert_same_results(store, store.with_name("whole"))


def test_under_nohup_a_hang_up_is_ignored(study, store):
    with Job("run", study, *SLOW, "--checkpoint-every=0.05s", toys=True, wrapper=["nohup"]) as job:
        job.until(lambda: checkpoints(store))
        job.process.send_signal(signal.SIGHUP)
        serial = int(checkpoints(store)[-1].name[:9])
        job.until(lambda: int(checkpoints(store)[-1].name[:9]) > serial + 5)
        job.process.terminate()
        assert "Stopping on SIGTERM" in job.wait().out


@pytest.mark.parametrize("victim", [0, 1])
def test_a_killed_rank_ends_the_job_and_loses_nothing(study, store, victim):
    with Job("run", study, *SLOW, "--checkpoint-every", "0.1s", ranks=2, toys=True) as job:
        job.until(lambda: len(checkpoints(store)) >= 3)
        job.ranks()[victim].kill()
        assert job.wait().status != 0
    assert run(study, overrides=STEPS).exit_status == 0
    run(study, store.with_name("whole"), overrides=STEPS)
    assert_same_results(store, store.with_name("whole"))


def test_failures_give_status_1_and_their_reason(study, store):
    job = poresweep("run", study, ranks=2, toys=True, env={"TOY_FAILS": "0.5"}, expect=1)
    assert "39 points done, 6 failed" in job.out
    assert "ArithmeticError: the toy broke" in poresweep("status", store).out
    found = json.loads(poresweep("status", store, "--json").out)
    assert (found["done"], found["failed"], found["left"]) == (39, 6, 0)


@pytest.mark.parametrize("bad", [["--set", "T=-1"], ["--time-limit", "soon"], ["--only", "wlak"]])
def test_bad_input_is_one_line_from_one_rank(study, store, bad):
    job = poresweep("run", study, *bad, ranks=2, toys=True, expect=2)
    assert len(job.err.splitlines()) == 1
    assert not store.exists()


@pytest.mark.parametrize(
    ("rank", "bad"),
    [
        (0, "run --time-limit=soon"),
        (1, "run -h"),
        pytest.param(1, "run --tim", marks=pytest.mark.long),
        pytest.param(1, "rn", marks=pytest.mark.long),
        pytest.param(0, "run --help", marks=pytest.mark.long),
    ],
)
def test_a_usage_error_on_one_rank_ends_them_all(study, store, rank, bad):
    script = f"""
        if [ $PMI_RANK = {rank} ]; then words="{bad}"; else words=run; fi
        exec "$1" "$2" "$3" $words "$4"
    """
    wrapper = [MPIEXEC, "-n", 2, "sh", "-c", script, "sh"]
    job = poresweep(study, toys=True, wrapper=wrapper, expect=2)
    assert job.err.startswith(f"poresweep: on rank {rank}: ")
    assert len(job.err.splitlines()) == 1
    assert not store.exists()


def test_a_plan_of_the_paper_that_is_refused_ends_every_rank(tmp_path):
    (tmp_path / "fig04.zarr").write_text("no store")
    job = poresweep("paper", "4", "--plan", "-o", tmp_path, ranks=2, expect=2)
    assert job.err.count("is not a poresweep store") == 1


def test_help_on_every_rank_is_no_error():
    job = poresweep("run", "--help", ranks=2, expect=0)
    assert "Usage" in job.out
    assert not job.err


@pytest.mark.long
@pytest.mark.parametrize("lacking", ["0", "1", "0|1"])
def test_a_rank_with_no_mpi_library_ends_them_all(study, store, lacking):
    script = f'case $PMI_RANK in {lacking}) export MPI4PY_LIBMPI=/absent.so;; esac; exec "$@"'
    wrapper = [MPIEXEC, "-n", 2, "sh", "-c", script, "sh"]
    job = poresweep("run", study, toys=True, wrapper=wrapper, expect=2)
    assert job.err.count("no MPI library") == 1
    assert not store.exists()


def test_a_full_disk_gets_a_message_and_the_job_goes_on_later(study, store, tmp_path):
    private_mounts = ["unshare", "--map-root-user", "--mount"]
    if subprocess.run([*private_mounts, "true"], capture_output=True, check=False).returncode:
        pytest.skip("needs a mount namespace")
    (disk := tmp_path / "disk").mkdir()
    script = """
        disk=$1; out=$2; shift 2
        mount -t tmpfs -o size=4k tmpfs "$disk"
        for size in 4k 64k 200k 260k; do
            mount -o remount,size=$size "$disk"; "$@"; echo "status $?"
        done
        mount -o remount,size=9m "$disk"; "$@" && cp -r "$disk/store" "$out"
    """
    wrapper = [*private_mounts, "sh", "-c", script, "sh", disk, store]
    job = poresweep("run", study, "--store", disk / "store", ranks=2, toys=True, wrapper=wrapper)
    assert job.out.count("status 1") == job.err.count("the disk or the quota is full") == 4
    run(study, store.with_name("whole"))
    assert_same_results(store, store.with_name("whole"))
