"""When a chain of jobs goes on and when it ends. The batch scripts are real, and Slurm is not."""

import contextlib
import math
import signal
import sys

import pytest
from click.testing import CliRunner

from poresweep.jobs.commands.submit import submit
from poresweep.jobs.slurm import chain_job, commands, names
from poresweep.jobs.slurm.handover import Handover
from poresweep.jobs.slurm.launching import seconds_to_work
from poresweep.sweep import run
from poresweep.sweep.stopping import Stop
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.lease import lease
from support.batch import deadly_study, sleepy_study
from support.fake_slurm import FakeSlurm
from support.jobs import assert_same_results, checkpoints, opened

KILLER = "sh -c 'kill -KILL $PPID'"  # a launcher that ends its job as a dying node does


@pytest.fixture
def fake(tmp_path, monkeypatch):
    return FakeSlurm(tmp_path / "slurm", monkeypatch)


def queued(study, *flags):
    arguments = [str(study), "--checkpoint-every=0.01s", *flags]
    CliRunner().invoke(submit, arguments, catch_exceptions=False)


def saves(store):
    return max((int(path.name[:9]) for path in checkpoints(store)), default=0)


def interrupted(fake, job, store, number, shown="JobState=RUNNING Reason=None"):
    """A job that gets a signal once it has saved a few steps."""
    enough = saves(store) + 3
    with fake.start(job) as running:
        running.until(lambda: saves(store) >= enough)
        fake.show(job, shown)
        if number == signal.SIGKILL:
            return running.kill()
        running.process.send_signal(number)
        return running.wait()


def test_a_chain_goes_on_after_a_warning_a_time_out_and_a_death(study, store, fake):
    written = sleepy_study(study, 60).read_text()
    queued(study)
    study.write_text("an edit that no job may see")
    assert interrupted(fake, 1, store, signal.SIGUSR1).status == 0
    assert "--dependency=afterany:1" in fake.read("arguments-2")
    interrupted(fake, 2, store, signal.SIGTERM, "JobState=COMPLETING Reason=TimeLimit")
    interrupted(fake, 3, store, signal.SIGKILL)
    last = fake.run(4, TOY_HURRIES="1")
    assert (last.status, fake.queue()) == (0, [])
    assert last.out.endswith("the study is complete.\n")
    assert [path.name for path in sorted(names.folder(store).iterdir())] == [
        "job.sbatch",
        "study.toml",
    ]
    study.write_text(written)
    run(study, store.with_name("whole.zarr"), overrides="runs.walk.pace=0")
    assert_same_results(store, store.with_name("whole.zarr"))


def test_a_cancel_ends_it(study, store, fake):
    queued(sleepy_study(study, 60))
    job = interrupted(fake, 1, store, signal.SIGTERM, "JobState=COMPLETING Reason=None")
    assert (job.status, fake.queue()) == (75, [])


def test_a_cancel_that_the_job_had_no_time_to_see_ends_it(study, fake):
    queued(study, "--launcher", KILLER)
    fake.run(1)
    fake.show(1, "JobState=CANCELLED Reason=None")
    assert (fake.run(2).status, fake.queue()) == (75, [])


@pytest.mark.parametrize(
    ("shown", "accounted", "cancelled"),
    [
        ("JobState=CANCELLED ExitCode=0:0 BatchHost=n1", "", False),  # its prolog failed
        ("JobState=CANCELLED ExitCode=0:0", "", True),  # while it waited
        ("JobState=CANCELLED ExitCode=0:15 BatchHost=n1", "", True),  # while it loaded modules
        ("JobState=NODE_FAIL ExitCode=0:0 BatchHost=n1", "", False),
        ("", "CANCELLED by 1000|n1", True),
        ("", "CANCELLED by 0|None assigned", True),
        ("", "CANCELLED by 0|n1", False),
        ("", "", False),
    ],
)
def test_a_job_that_never_ran_ends_it_only_if_someone_cancelled_it(
    study, store, fake, shown, accounted, cancelled
):
    queued(study)
    fake.drop(1, shown, accounted)
    assert Handover.read(store, "2").tells_of_cancel("2") == cancelled


def test_a_job_that_the_first_release_queued_goes_on(study, store, fake):
    """Its script, and what its predecessor left for it, as that release wrote them."""
    folder, text = names.folder(store), sleepy_study(study, 0.1).read_text()
    folder.mkdir(parents=True)
    (folder / "for-job-1.json").write_text(
        '{"job": "0", "began_at": [0, 0, 0.0, 4], "losses": 3, "redone": false, "ended": false}'
    )
    (folder / "job.sbatch").write_text(
        f"#!/bin/bash\n#SBATCH --job-name={names.job_name(store)}\n#SBATCH --time=01:00:00\n"
        "#SBATCH --signal=B:USR1@120\n#SBATCH --no-requeue\n\ntrap '' USR1\n"
        f'exec {sys.executable} -P -m poresweep.jobs.chain "$0" --launcher srun --store {store} '
        f"--checkpoint-every 600s <<'STUDY'\n{text}\nSTUDY\n"
    )
    commands.submit(folder / "job.sbatch")
    assert "3 jobs in a row died" in fake.run(1).out
    commands.submit(folder / "job.sbatch")
    assert (fake.run(2).status, fake.queue()) == (0, [])
    assert opened(store, "walk").done.all()


@pytest.mark.parametrize(
    ("shown", "seconds"),
    [
        ("TimeLimit=02:00:00 RunTime=00:10:00", 6600 - 300),
        ("TimeLimit=1-00:00:00 RunTime=00:00:00", 86400 - 300),
        ("TimeLimit=UNLIMITED RunTime=00:10:00", math.inf),
    ],
)
def test_the_ranks_time_ends_at_the_warning(study, store, fake, shown, seconds):
    queued(study, "--warning", "5m")
    fake.show(1, shown)
    assert seconds_to_work("1", names.folder(store) / "job.sbatch") == seconds


@pytest.mark.long
def test_the_rest_is_done_before_a_slice_that_kills_its_rank_ends_it(study, store, fake):
    queued(deadly_study(study))
    job = fake.run(1, TOY_DIES="9.0")
    assert (job.status, fake.queue()) == (1, [])
    assert opened(store, "walk").done.all()
    assert "killed while computing large at T = 9" in job.out.splitlines()[-1]


def test_a_cancel_holds_though_scancel_fails_and_slurm_forgets(study, store, fake):
    queued(sleepy_study(study, 60))
    fake.suffer("busy")
    interrupted(fake, 1, store, signal.SIGTERM, "JobState=COMPLETING Reason=None")
    fake.show(1, "")
    job = fake.run(2, TOY_HURRIES="1")
    assert (job.status, fake.queue()) == (75, [])


def test_a_successor_that_sbatch_did_not_name_is_cancelled_too(study, fake):
    queued(study, "--launcher", "true", "--jobs", "1")
    fake.suffer("mute")
    assert (fake.run(1).status, fake.queue()) == (1, [])


def test_a_job_on_a_failed_node_spares_a_successor_that_has_started(study, store, fake):
    queued(sleepy_study(study, 60))
    with fake.start(1) as job:
        job.until(lambda: saves(store) >= 3)
        fake.show(1, "JobState=NODE_FAIL Reason=NodeDown")
        fake.mark_running(2)
        job.process.terminate()
        job.wait()
    assert (job.status, fake.queue()) == (0, [2])


@pytest.mark.long
def test_a_successor_waits_for_the_ranks_of_a_failed_job(study, store, fake, monkeypatch):
    queued(study, "--launcher", """sh -c '[ $SLURM_JOB_ID = 1 ] && kill -KILL $PPID; "$@"' sh""")
    fake.run(1)
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    with contextlib.ExitStack() as old_ranks:
        old_ranks.enter_context(lease(Store(store), Stop()))
        with fake.start(2) as job:
            job.until(lambda: "waiting" in job.process.stdout.readline())
            old_ranks.close()
            job.wait()
    assert (job.status, fake.queue()) == (0, [])


def test_a_job_that_makes_no_progress_ends_it(study, fake):
    queued(study, "--launcher", "true")
    job = fake.run(1)
    assert (job.status, fake.queue()) == (1, [])
    assert "made no progress" in job.out


@pytest.mark.long
def test_jobs_that_keep_dying_end_it(study, fake):
    queued(study, "--launcher", KILLER)
    for job in range(1, chain_job.MOST_LOSSES + 1):
        assert fake.run(job).status == -signal.SIGKILL
    assert "3 jobs in a row died" in fake.run(chain_job.MOST_LOSSES + 1).out
    assert fake.queue() == []


@pytest.mark.long
def test_failed_points_end_it_but_a_second_try_at_them_may_take_several_jobs(study, store, fake):
    sleepy_study(study, 60).write_text(study.read_text().replace("[-1, 0]", "[-1]"))
    queued(study)
    job = fake.run(1, TOY_FAILS="-1.0")
    assert (job.status, fake.queue()) == (1, [])
    assert "2 points failed" in job.out
    queued(study)
    interrupted(fake, 3, store, signal.SIGUSR1)
    assert fake.queue() == [4, 5]


def test_a_store_that_changed_while_the_job_waited_ends_it(study, store, fake):
    queued(study)
    run(study, overrides="runs.walk.steps=4")
    job = fake.run(1)
    assert (job.status, fake.queue()) == (2, [])
    assert "the run walk differs" in job.out


def test_another_job_on_the_store_ends_it(study, store, fake):
    queued(study, "--launcher", """sh -c '"$@"; exit 143' sh""")
    with lease(Store(store), Stop()):
        job = fake.run(1)
    assert (job.status, fake.queue()) == (2, [])
    assert "another job is writing" in job.err


@pytest.mark.long
def test_redo_holds_for_the_first_job_only(study, store, fake):
    run(sleepy_study(study, 0.1))
    queued(sleepy_study(study, 60), "--redo", "walk")
    assert "starts again" in interrupted(fake, 1, store, signal.SIGUSR1).out
    run(sleepy_study(study, 0.2), redo="walk")
    assert fake.run(2).status == 2
    assert opened(store, "walk").done.all()


def test_a_successor_that_slurm_refuses_is_tried_again_at_the_end(study, store, fake):
    queued(sleepy_study(study, 60), "--jobs", "1")
    fake.refuse("sbatch: error: QOSMaxSubmitJobPerUserLimit")
    with fake.start(1) as job:
        job.until(lambda: len(checkpoints(store)) == 2)
        fake.accept()
        job.process.send_signal(signal.SIGUSR1)
        job.wait()
    assert (job.status, fake.queue()) == (0, [2, 3])
    assert "QOSMaxSubmitJobPerUserLimit" in job.out


def test_files_are_found_beside_the_study_and_only_chosen_runs_count(study, store, fake):
    (study.parent / "bonds $x.csv").write_text("source,target\n0,1\n1,2\n")
    medium = 'medium = { kind = "network", file = "bonds $x.csv" }'
    study.write_text(f'{study.read_text()}\n[runs.net]\nmethod = "walk"\n{medium}\n')
    queued(study, "--only", "net")
    assert (fake.run(1).status, fake.queue()) == (0, [])
    assert opened(store, "net").done.all()
    assert not opened(store, "walk").done.any()
    assert run(study).exit_status == 0
