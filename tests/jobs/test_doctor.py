"""`poresweep doctor`."""

import errno
import os
import re

import pytest
from click.testing import CliRunner

from poresweep.jobs.commands.doctor import doctor
from support.jobs import MPIEXEC, poresweep

OWN_PATH = {"PATH": f"{MPIEXEC.parent}:/usr/bin:/bin"}


def with_mpiexec(folder, body):
    (folder / "mpiexec").write_text(f"#!/bin/sh\n{body}\n")
    (folder / "mpiexec").chmod(0o755)
    return {"PATH": f"{folder}:/usr/bin:/bin"}


def test_a_sound_installation_passes_and_is_left_as_it_was(tmp_path):
    job = poresweep("doctor", env=OWN_PATH, cwd=tmp_path)
    assert f"{MPIEXEC} starts 2 ranks that find each other" in job.out
    assert "ok      file system" in job.out
    assert list(tmp_path.iterdir()) == []


def test_under_a_launcher_one_rank_reports_on_all(tmp_path):
    job = poresweep("doctor", tmp_path, ranks=3)
    assert job.out.count("started 3 ranks on 1 host") == job.out.count("versions") == 1
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            "shift 2; for rank in 0 1; do "
            'OMPI_COMM_WORLD_RANK=$rank OMPI_COMM_WORLD_SIZE=2 "$@"; done',
            f"is not from MPICH .*; use {MPIEXEC.parent.resolve()}",
        ),
        ("echo ----; echo no slots >&2; exit 1", "can't start 2 ranks: no slots"),
    ],
    ids=["foreign", "broken"],
)
def test_a_launcher_that_does_not_work_is_a_problem(tmp_path, body, message):
    job = poresweep("doctor", tmp_path, env=with_mpiexec(tmp_path, body), expect=1)
    assert re.search(f"PROBLEM launcher .*{message}", job.out)


def test_no_library_and_a_temporary_cache_are_only_notes(tmp_path):
    absent = {"MPI4PY_LIBMPI": "/absent.so", "MPI4PY_MPIABI": "absent"}
    homeless = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], os.devnull)
    job = poresweep("doctor", tmp_path, env=absent | homeless | {"TMPDIR": str(tmp_path)})
    assert "note    MPI library    one process can run" in job.out
    assert "note    compile cache" in job.out


def test_a_file_system_that_can_not_rename_is_a_problem(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr("poresweep.jobs.commands.doctor._mpi_alone", list)
    monkeypatch.setattr("pathlib.Path.replace", refuse)
    result = CliRunner().invoke(doctor, [str(tmp_path)], standalone_mode=False)
    assert result.return_value == 1
    assert f"can't hold a store: {os.strerror(errno.ENOSYS)}" in result.output


def test_a_launcher_that_neither_answers_nor_ends_is_killed(tmp_path, monkeypatch):
    with_mpiexec(tmp_path, 'trap "" TERM; exec sleep 600')
    monkeypatch.setenv("PATH", f"{tmp_path}:/usr/bin:/bin")
    monkeypatch.setattr("poresweep.jobs.commands.doctor._PATIENCE", 0.5)
    assert "no answer in 0.5 s" in CliRunner().invoke(doctor, [str(tmp_path)]).output
