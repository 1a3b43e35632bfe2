"""Clusters that are set up in other ways."""

import json
import re

import pytest

from support.batch import sleepy_study, until
from support.cluster import OFTEN, PLAIN_SCRIPT, assert_equals_one_run, computing, hurry, log_of
from support.jobs import assert_same_results, checkpoints, opened, poresweep

pytestmark = pytest.mark.cluster

# A launcher that records each job's variables.
RECORDING = """sh -c 'env >variables-$SLURM_JOB_ID; exec srun --mpi=pmi2 "$@"' sh"""
ENFORCING = (
    "JobAcctGatherType=jobacct_gather/linux",
    "JobAcctGatherParams=OverMemoryKill",
    "JobAcctGatherFrequency=1",
)
SIZES = """
axes = { T = 1.5, mu = [-3, -2], N = [20, 40, 5e7] }
medium = { kind = "random-graph", cells = "N", degrees = 4 }
runs.mc = { method = "metropolis", equilibrate = 20, measure = 100 }
"""


@pytest.fixture
def study(tmp_path):
    """One that ends only in a job that starts after `hurry`."""
    return sleepy_study(tmp_path / "long.toml", 600)


def warn_at_work(cluster, study, job, last=True):
    """Once a job has saved something, tell it that its time is up."""
    computing(study, job)
    earlier = set(checkpoints(study.with_suffix(".zarr")))
    until(lambda: set(checkpoints(study.with_suffix(".zarr"))) - earlier)
    if last:
        hurry(study)
    cluster.run("scancel", "--batch", "--signal=USR1", job)


def variables_of(job, folder):
    lines = (folder / f"variables-{job}").read_text().splitlines()
    return dict(line.partition("=")[::2] for line in lines)


@pytest.mark.parametrize("plugin", ["pmi2", "pmix"])
def test_commands_work_in_the_shell_of_srun(site, plugin, tmp_path):
    cluster, study = site(f"MpiDefault={plugin}"), sleepy_study(tmp_path / "long.toml", 0.1)
    run = f"poresweep run {study}"
    commands = [run, f"SLURM_OVERLAP=1 mpiexec -n 2 {run} --store own.zarr"]
    commands += [f"srun --overlap --mpi=pmi2 {run} --store srun.zarr", "poresweep doctor"]
    shell = ("srun", "--ntasks=2", "--pty", "bash", "--norc")
    said = cluster.in_terminal(*shell, keys=f"{' && '.join(commands)}; exit\n")
    assert re.findall(r"slices on (\d) rank", said) == ["1", "2", "2"]
    for store in ("own.zarr", "srun.zarr"):
        assert_same_results(tmp_path / store, tmp_path / "long.zarr")


@pytest.mark.parametrize(("plugin", "ranks"), [("pmi2", 2), ("pmix", 1)])
def test_srun_may_give_its_terminal_to_the_ranks_themselves(site, plugin, ranks, tmp_path):
    cluster, study = site(f"MpiDefault={plugin}"), sleepy_study(tmp_path / "long.toml", 0.1)
    said = cluster.in_terminal("srun", f"--ntasks={ranks}", "--pty", "poresweep", "run", study)
    assert f"on {ranks} rank" in said
    assert_equals_one_run(study)


def test_every_job_gets_the_environment_though_the_site_exports_none(cluster, study, tmp_path):
    cluster.env |= {"SBATCH_EXPORT": "NONE", "SRUN_EXPORT_ENV": "NONE", "MINE": "kept"}
    cluster.run("poresweep", "submit", study, *OFTEN, "--launcher", RECORDING, "--jobs", 1)
    warn_at_work(cluster, study, 1)
    assert cluster.drain() == ["COMPLETED", "COMPLETED", "CANCELLED"]
    assert [variables_of(job, tmp_path)["MINE"] for job in (1, 2)] == ["kept", "kept"]
    assert_equals_one_run(study)


def test_the_printed_script_works_though_the_site_exports_none(cluster, tmp_path):
    study, script = sleepy_study(tmp_path / "long.toml", 0.1), tmp_path / "mine.sh"
    cluster.env["SBATCH_EXPORT"] = "NONE"
    script.write_text(cluster.run("poresweep", "submit", study, "--dry-run"))
    cluster.run("sbatch", script)
    assert cluster.drain() == ["COMPLETED", "CANCELLED"]
    assert_equals_one_run(study)


def test_the_plain_script_works_though_the_site_exports_none(site, tmp_path):
    cluster, study = site("MpiDefault=pmi2"), sleepy_study(tmp_path / "long.toml", 0.1)
    cluster.env["SBATCH_EXPORT"] = "NONE"
    activate = " ".join(f"{name}='{cluster.env[name]}'" for name in ("PATH", "PYTHONPATH"))
    edited = re.sub("# source .*", f"export {activate}", PLAIN_SCRIPT.read_text())
    (tmp_path / "edited.sh").write_text(edited)
    cluster.run("sbatch", "--ntasks=2", PLAIN_SCRIPT, study)
    cluster.run("sbatch", "--ntasks=2", "edited.sh", study)
    cluster.run("sbatch", "--ntasks=2", "--export=ALL", PLAIN_SCRIPT, study)
    assert cluster.drain() == ["FAILED", "COMPLETED", "COMPLETED"]
    assert "activate it in the script" in (tmp_path / "poresweep-1.log").read_text()
    assert "on 2 ranks" in (tmp_path / "poresweep-2.log").read_text()


def test_the_user_s_own_settings_reach_every_job(cluster, study, tmp_path):
    own = {"SLURM_CPU_BIND": "none", "PMI_TIME": "700", "PMIX_MCA_gds": "hash"}
    own |= {"SLURM_DISTRIBUTION": "cyclic", "PMI_NO_FORK": "1"}
    cluster.env |= own
    cluster.run("poresweep", "submit", study, *OFTEN, "--launcher", RECORDING, "--jobs", 1)
    warn_at_work(cluster, study, 1)
    assert cluster.drain() == ["COMPLETED", "COMPLETED", "CANCELLED"]
    for job in (1, 2):
        assert own.items() <= variables_of(job, tmp_path).items()


def test_what_slurm_set_for_the_submitting_step_reaches_no_job(site, tmp_path):
    cluster, study = (
        site("TaskPlugin=task/affinity", "DefMemPerCPU=1000"),
        sleepy_study(tmp_path / "long.toml", 0.1),
    )
    step = ("srun", "--mpi=pmi2", "--cpu-bind=cores")
    submit = ("poresweep", "submit", study, "--tasks", 2, "--launcher", RECORDING)
    cluster.run(*step, "sh", "-c", 'env >variables-1; exec "$@"', "sh", *submit)
    assert cluster.drain() == ["COMPLETED", "COMPLETED", "CANCELLED"]
    of_step = {"SLURM_CPU_BIND", "PMI_RANK", "PMI_FD", "SLURM_CPU_BIND_LIST", "SLURM_STEP_ID"}
    assert of_step <= variables_of(1, tmp_path).keys()
    assert not of_step & variables_of(2, tmp_path).keys()
    assert "on 2 ranks" in log_of(study)


def failing(tmp_path, condition):
    """A prolog that fails under a condition of the shell."""
    prolog = tmp_path / "prolog"
    prolog.write_text(f"#!/bin/sh\nif {condition}; then exit 1; fi\n")
    prolog.chmod(0o755)
    return prolog


@pytest.mark.parametrize("kind", ["Prolog", "PrologSlurmctld"])
def test_the_chain_outlives_failed_prologs(site, kind, study, tmp_path):
    prolog = failing(tmp_path, "[ $SLURM_JOB_ID = 1 -o $SLURM_JOB_ID = 3 ]")
    cluster = site(f"{kind}={prolog}", nodes=3)
    cluster.run("poresweep", "submit", study, *OFTEN)
    warn_at_work(cluster, study, 2)
    assert cluster.drain() == ["CANCELLED", "COMPLETED", "CANCELLED", "COMPLETED", "CANCELLED"]
    assert re.findall(r"job (\d) never began", log_of(study)) == ["1", "3"]
    assert_equals_one_run(study)


def test_the_chain_outlives_a_failed_prolog_on_a_job_s_second_node(site, tmp_path):
    prolog = failing(tmp_path, "[ $SLURMD_NODENAME = node2 ]")
    cluster, study = site(f"Prolog={prolog}", nodes=3), sleepy_study(tmp_path / "long.toml", 0.1)
    cluster.run("poresweep", "submit", study, "--nodes", 2, "--tasks", 2)
    assert cluster.drain()[1:] == ["COMPLETED", "CANCELLED"]
    assert "Job prolog failed" in log_of(study)
    assert_equals_one_run(study)


def test_jobs_are_queued_from_the_login_node_where_the_others_can_t(site, study):
    cluster = site(without=["sbatch"])
    cluster.run("poresweep", "submit", study, *OFTEN, "--jobs", 1)
    warn_at_work(cluster, study, 1, last=False)
    assert cluster.drain() == ["FAILED"]
    assert "submit again; --jobs queues several" in log_of(study)
    cluster.run("poresweep", "submit", study, *OFTEN, "--jobs", 5)
    warn_at_work(cluster, study, 2, last=False)
    warn_at_work(cluster, study, 3)
    assert cluster.drain()[1:] == ["COMPLETED"] * 3 + ["CANCELLED"] * 2
    assert_equals_one_run(study)


def test_a_chain_needs_none_of_slurm_s_commands_but_srun_on_its_nodes(site, study):
    cluster = site(without=["sbatch", "squeue", "scancel", "scontrol", "sinfo"])
    cluster.run("poresweep", "submit", study, *OFTEN, "--jobs", 4)
    warn_at_work(cluster, study, 1)
    assert cluster.drain() == ["COMPLETED"] * 4
    assert log_of(study).count("to compute") == 2
    assert_equals_one_run(study)


@pytest.mark.parametrize("lost", ["node1", "node2"], ids=["the script's node", "the other node"])
def test_a_chain_on_two_nodes_outlives_the_loss_of_one(site, lost, study):
    cluster = site("SlurmdTimeout=30", "MessageTimeout=5", "KillWait=5", nodes=2)
    cluster.run("poresweep", "submit", study, *OFTEN, "--option=--spread-job")
    until(lambda: len(checkpoints(study.with_suffix(".zarr"))) >= 4)
    assert cluster.jobs(field="%N")[1] == "node[1-2]"
    hurry(study)
    cluster.switch_off(lost)
    until(lambda: "chain ends" in log_of(study), pause=1)
    assert log_of(study).endswith("Job 2: the chain ends: the study is complete.\n")
    assert cluster.jobs(field="%N")[2] == {"node1": "node2", "node2": "node1"}[lost]
    assert_equals_one_run(study)


def test_the_memory_of_the_plan_is_asked_for(site, tmp_path):
    # A job that asked for nothing would be killed here.
    cluster = site(*ENFORCING, "DefMemPerCPU=20")
    study = sleepy_study(tmp_path / "long.toml", 3)
    planned = json.loads(cluster.run("poresweep", "plan", study, "--json"))["memory_bytes"]
    cluster.run("poresweep", "submit", study, "--tasks", 2)
    assert cluster.drain() == ["COMPLETED", "CANCELLED"]
    asked = int(cluster.jobs(field="%m")[1].removesuffix("M")) * 2**20
    assert planned <= asked < planned + 2**20


@pytest.mark.parametrize(
    "settings",
    [
        ["SelectTypeParameters=CR_CPU", "NodeName=DEFAULT CPUs=4"],
        ["PartitionName=DEFAULT DefMemPerCPU=10 MaxMemPerNode=100"],
    ],
    ids=["not scheduled", "over the partition's limit"],
)
def test_memory_that_a_site_does_not_grant_is_not_asked_for(site, settings, tmp_path):
    cluster, study = site(*settings), sleepy_study(tmp_path / "long.toml", 0.1)
    assert "which Slurm would not grant" in cluster.run("poresweep", "submit", study)
    assert cluster.drain()[-2:] == ["COMPLETED", "CANCELLED"]
    assert_equals_one_run(study)


def test_the_rest_is_done_before_a_slice_that_outgrows_its_memory_ends_the_chain(site, tmp_path):
    cluster, study = site(*ENFORCING), tmp_path / "sizes.toml"
    study.write_text(SIZES)
    # So that no rank needs the memory for compiling.
    poresweep("run", study, "--store", tmp_path / "small.zarr", "--set", "N=[20]")
    cluster.run("poresweep", "submit", study, "--tasks", 2, "--option=--mem=900")
    assert cluster.drain()[-2:] == ["FAILED", "CANCELLED"]
    done = opened(study.with_suffix(".zarr"), "mc").done
    assert done.sel(N=[20, 40]).all()
    assert not done.sel(N=5e7).any()
    assert re.search("chain ends.*N = 50000000.*too little memory", log_of(study))


def test_the_printed_script_asks_for_no_memory_where_slurm_would_refuse_it(site, tmp_path):
    cluster = site("SelectTypeParameters=CR_CPU", "NodeName=DEFAULT CPUs=4")
    study, script = sleepy_study(tmp_path / "long.toml", 0.1), tmp_path / "mine.sh"
    script.write_text(cluster.run("poresweep", "submit", study, "--dry-run"))
    assert cluster.jobs() == {}
    cluster.run("sbatch", script)
    assert cluster.drain() == ["COMPLETED", "CANCELLED"]
