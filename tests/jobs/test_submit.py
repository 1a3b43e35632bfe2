"""`poresweep submit` and its batch script, with no Slurm."""

import shlex
import subprocess

import pytest
from click.testing import CliRunner

from poresweep.jobs.commands.status import status
from poresweep.jobs.commands.submit import submit
from poresweep.jobs.slurm import fates, names
from poresweep.jobs.slurm.fates import Fate
from poresweep.jobs.slurm.launching import launcher_words
from poresweep.sweep import InputError, run
from poresweep.sweep.planning import plan
from poresweep.sweep.request import Request
from poresweep.sweep.stopping import Stop
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.lease import lease
from support.fake_slurm import FakeSlurm


@pytest.fixture(autouse=True)
def fake(tmp_path, monkeypatch):
    return FakeSlurm(tmp_path / "slurm", monkeypatch)


def submitted(*arguments):
    return CliRunner().invoke(submit, list(map(str, arguments)), catch_exceptions=False).output


def directives(script):
    return [line.removeprefix("#SBATCH ") for line in script.splitlines() if "#SBATCH" in line]


def with_table(study, table):
    study.write_text(f"{study.read_text()}\n[slurm]\n{table}\n")
    return study


def test_a_dry_run_prints_the_table_under_the_flags_and_touches_nothing(study, store, fake):
    table = """
        nodes = 2
        tasks = 64
        partition = "short"
        account = 1234
        modules = ["gcc/12 openmpi", "python"]
        options = ["--mem-per-cpu 2G", "--exclusive"]
    """
    script = submitted(with_table(study, table), "--partition", "long", "--dry-run")
    assert set(directives(script)) >= {
        *("--nodes=2", "--ntasks=64", "--partition=long", "--account=1234", "--no-requeue"),
        *("--mem-per-cpu=2G", "--exclusive", "--signal=B:USR1@120"),
    }
    assert "module load gcc/12 openmpi || exit 2\nmodule load python || exit 2\n" in script
    assert "srun --kill-on-bad-exit" in script
    assert not store.exists()
    assert fake.queue() == []


@pytest.mark.parametrize(
    ("written", "limit", "warning"),
    [
        ("90", "01:30:00", 120),
        ('"4:00:00"', "04:00:00", 120),
        ('"2-12"', "2-12:00:00", 120),
        ('"3h"', "03:00:00", 120),
        ('"5:30"', "00:06:00", 60),
        ('"20s"', "00:01:00", 10),
    ],
)
def test_times_are_read_as_slurm_reads_them(study, written, limit, warning):
    script = submitted(with_table(study, f"time = {written}"), "--dry-run")
    assert {f"--time={limit}", f"--signal=B:USR1@{warning}"} <= set(directives(script))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("task = 4", 'slurm.task: unknown key; did you mean "tasks"'),
        ("tasks = 0", "slurm.tasks: must be at least 1"),
        ("jobs = 0", "slurm.jobs: must be at least 1"),
        ("jobs = 1000", "slurm.jobs: must be at most 100"),
        ("nodes = 4\ntasks = 2", "slurm.tasks: .* at least 4"),
        ('time = "soon"', "slurm.time: .* not a length of time"),
        ("time = 04:00:00", "slurm.time: must be text in quotes"),
        ("time = 0", "slurm.time: .* not a length of time"),
        ('time = "10m"\nwarning = 60', 'slurm.warning: .* at most "555s"'),
        ('partition = "a\\n#SBATCH --hold"', "slurm.partition: .* line break"),
        ('modules = ["a\\rb"]', "slurm.modules.0: .* line break"),
        ('launcher = "mpirun \'"', "slurm.launcher: .* open quote"),
        ('launcher = " "', "slurm.launcher: is empty"),
        ('options = ["-N 2"]', "slurm.options.0: .* long option"),
        ('options = "--mem=1G --exclusive"', "slurm.options.0: .* one long option"),
        ('options = ["--time=5"]', "use the key time"),
        ('options = ["--job=x"]', "--job-name is for `submit` to decide"),
        ('launcher = "no-such-mpirun"', "no-such-mpirun is not found"),
    ],
)
def test_a_bad_table_is_refused(study, store, fake, table, message):
    with pytest.raises(InputError, match=message):
        submitted(with_table(study, table))
    assert not store.exists()
    assert fake.queue() == []


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--time", "never"], "^--time: "),
        (["--option", "--array=1-4"], "^--option: --array"),
        (["--set", "runs.walk.steps=1.5"], "runs.walk.steps"),
        (["--only", "wakl"], 'did you mean "walk"'),
        (["--store", "two\nlines.zarr"], "line break"),
    ],
)
def test_bad_flags_are_refused(study, fake, flags, message):
    with pytest.raises(InputError, match=message):
        submitted(study, *flags)
    assert fake.queue() == []


def test_the_shell_hands_on_text_unchanged(study, tmp_path, monkeypatch):
    odd = 'it\'s "$HOME" `touch x` $(touch x) 5%j; \\'
    study.write_text(f"{study.read_text()}\n# {odd}\n[slurm]\naccount = '''\nSTUDY\n'''\n")
    echo = tmp_path / "py thon"
    echo.write_text('#!/bin/sh\nprintf "%s\\n" "$@"; cat\n')
    echo.chmod(0o755)
    monkeypatch.setattr("sys.executable", str(echo))
    launcher = f"env {shlex.quote(odd)}"
    flags = ("--store", tmp_path / odd, "--launcher", launcher, "--module", "$(touch x)")
    script = submitted(study, *flags, "--dry-run")
    shell = ["bash", "-c", f'module() {{ echo "$@"; }}\n{script}']
    said = subprocess.check_output(shell, text=True, cwd=tmp_path)
    assert {"load $(touch x)", launcher, str(tmp_path / odd)} <= set(said.splitlines())
    assert said.endswith(study.read_text())
    assert not (tmp_path / "x").exists()


def test_a_queued_store_is_refused_and_its_job_is_shown(study, store, fake):
    assert names.queued_jobs(store) == []
    assert "Submitted job 1: 45 of 45 points" in submitted(study)
    assert names.queued_jobs(store) == [{"id": job, "state": "PENDING"} for job in "12"]
    with pytest.raises(InputError, match=r"already in the queue \(job 1 is pending, job 2"):
        submitted(study)
    assert fake.queue() == [1, 2]


def test_a_store_with_an_extension_in_the_queue_is_not_called_complete(study, store):
    run(study)
    submitted(study, "--set", "T=[7]")
    said = CliRunner().invoke(status, [str(store)]).output
    assert "job 1, PENDING" in said
    assert "Complete" not in said


def test_a_running_store_is_refused_and_a_complete_one_is_left_alone(study, store, fake):
    with lease(Store(store), Stop()), pytest.raises(InputError, match="a job is writing"):
        submitted(study)
    run(study)
    assert "nothing was submitted" in submitted(study)
    assert fake.queue() == []


def test_a_refusal_by_slurm_leaves_no_store(study, store, fake):
    fake.refuse("sbatch: error: Invalid account")
    with pytest.raises(InputError, match="Invalid account"):
        submitted(study)
    assert not store.exists()


def test_a_job_that_sbatch_queued_without_an_answer_is_found(study, store, fake):
    fake.suffer("mute")
    assert "Submitted job 1" in submitted(study)
    assert (names.folder(store) / "job.sbatch").exists()


def test_without_slurm_there_is_a_message_and_an_empty_queue(study, store, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="there is no sbatch here"):
        submitted(study)
    names.folder(store).mkdir(parents=True)
    assert names.queued_jobs(store) == []


def test_the_script_wins_over_the_environment(study, fake, monkeypatch):
    kept = {"SLURM_CONF", "SLURM_CLUSTERS", "SBATCH_ACCOUNT", "SLURM_CPU_BIND", "PMI_TIME"}
    kept |= {"SLURM_MEM_BIND", "SLURM_NO_KILL", "PMI_MMAP_SYNC_WAIT_TIME", "PMIX_MCA_gds"}
    dropped = {"SBATCH_PARTITION", "SBATCH_JOB_NAME", "SLURM_MEM_PER_NODE", "PMI_RANK"}
    dropped |= {"SBATCH_QOS", "SBATCH_MEM_PER_NODE", "SBATCH_TIMELIMIT", "SBATCH_WAIT"}
    dropped |= {"SBATCH_EXPORT", "SLURM_JOB_ID", "SLURM_NTASKS", "PMIX_SERVER_URI2", "PMI_FD"}
    dropped |= {"SLURM_TIMELIMIT"}
    for name in kept | dropped:
        monkeypatch.setenv(name, "1")
    submitted(study, "--partition", "long", "--option", "--qos=low", "--option", "--mem=1G")
    passed = {line.partition("=")[0] for line in fake.read("environment-1").splitlines()}
    assert passed & (kept | dropped) == kept


@pytest.mark.parametrize(
    ("binding", "kept"), [("quiet,mask_cpu:0x3", False), ("quiet,cores", True)]
)
def test_a_binding_is_dropped_only_if_srun_wrote_it(study, fake, monkeypatch, binding, kept):
    parts = {"": binding, "_VERBOSE": "quiet", "_TYPE": "mask_cpu:", "_LIST": "0x3"}
    for suffix, value in parts.items():
        monkeypatch.setenv(f"SLURM_CPU_BIND{suffix}", value)
    submitted(study)
    passed = [line for line in fake.read("environment-1").splitlines() if "CPU_BIND" in line]
    assert passed == [f"SLURM_CPU_BIND={binding}"] * kept


def memory_options(script):
    return [option for option in directives(script) if option.startswith("--mem")]


@pytest.mark.parametrize("cpus", [1, 4])
def test_each_rank_gets_the_memory_of_the_plan(study, fake, cpus):
    submitted(study, "--option", f"--cpus-per-task={cpus}")
    (option,) = memory_options(fake.read("scripts/1"))
    asked = cpus * 2**20 * int(option.removeprefix("--mem-per-cpu=").removesuffix("M"))
    assert 0 <= asked - plan(Request(study), calibrate=False).memory_bytes < cpus * 2**20


@pytest.mark.parametrize("own", ["--mem=0", "--mem-per-cpu=3G", "--mem-per-c=1", "--mem-per-gpu=1"])
def test_the_user_s_own_memory_option_wins(study, own):
    assert memory_options(submitted(study, "--option", own, "--dry-run")) == [own]


@pytest.mark.parametrize("name", ["SBATCH_MEM_PER_CPU", "SBATCH_MEM_PER_NODE"])
def test_the_user_s_own_memory_variable_wins(study, fake, monkeypatch, name):
    monkeypatch.setenv(name, "3G")
    submitted(study)
    assert memory_options(fake.read("scripts/1")) == []
    assert f"{name}=3G" in fake.read("environment-1")


def test_a_site_that_refuses_memory_gets_a_script_without(study, fake):
    fake.suffer("no-memory")
    assert "would not grant (Memory is not for asking)" in submitted(study)
    assert [memory_options(fake.read(f"scripts/{job}")) for job in fake.queue()] == [[], []]


def test_each_of_several_jobs_waits_for_all_before_it(study, fake):
    assert "Waiting behind it: 2, 3, 4" in submitted(with_table(study, "jobs = 4"))
    assert "--dependency=afterany:1:2:3 " in fake.read("arguments-4")


def test_a_name_belongs_to_one_store_however_it_is_reached(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "a")
    name = names.job_name(tmp_path / "a" / "-x,y.zarr")
    assert name.startswith("x_y-")
    assert name == names.job_name(tmp_path / "link" / "-x,y.zarr")
    assert name != names.job_name(tmp_path / "b" / "-x,y.zarr")


def test_a_launcher_may_use_the_variables_of_slurm_only(monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "8")
    assert launcher_words("go -n ${SLURM_NTASKS} '$HOME x'") == ["go", "-n", "8", "$HOME x"]


@pytest.mark.parametrize(
    ("shown", "fate"),
    [
        ("JobState=RUNNING Reason=None", None),
        ("JobState=COMPLETED Reason=None", None),
        ("JobState=COMPLETING Reason=None PreemptTime=None", Fate.CANCEL),
        ("JobState=CANCELLED Reason=None Comment=a Reason=TimeLimit", Fate.CANCEL),
        ("JobState=COMPLETING Reason=TimeLimit", Fate.TIME_LIMIT),
        ("JobState=COMPLETING Reason=NodeDown", Fate.LOSS),
        ("JobState=COMPLETING Reason=None PreemptTime=2026-01-01T00:00:00", Fate.LOSS),
    ],
)
def test_the_fate_of_a_job(fake, shown, fate):
    fake.show(7, shown)
    assert fates.fate("7") == fate
    assert fates.fate("8") is None
