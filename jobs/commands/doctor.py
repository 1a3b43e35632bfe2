"""`poresweep doctor`."""

import contextlib
import os
import platform
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Literal, NamedTuple

import click

from poresweep import __version__
from poresweep.errors import InputError, PoresweepError
from poresweep.jobs import text
from poresweep.legible import counted
from poresweep.sweep.scheduling.launch import launch, wheel_launcher
from poresweep.sweep.scheduling.ranks import Ranks, library_name, load_mpi
from poresweep.sweep.systems import require_posix

_PATIENCE = 60.0  # seconds, for a launcher or a rank
_FEW_BYTES, _FEW_FILES = 1e9, 250_000
_TRIAL_FILES = 8
_TRIAL = """
from poresweep.sweep.scheduling.ranks import InputError, Ranks
try:
    print(f"ranks: {Ranks().size}\\n", end="")
except InputError:
    print("ranks: 1\\n", end="")
"""
# So that Open MPI starts two ranks on one core, and srun beside the shell of `srun --pty`.
_CROWDING = {
    "SLURM_OVERLAP": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


class Finding(NamedTuple):
    """A finding is one line of what the doctor prints."""

    verdict: Literal["ok", "note", "PROBLEM"]
    subject: str
    text: str


@click.command(short_help="Check MPI, the compile cache and the file system.")
@click.argument(
    "folder", type=click.Path(exists=True, file_okay=False, path_type=Path), default="."
)
def doctor(folder: Path) -> int:
    """Check this installation, and FOLDER as a place for stores (by default, this one).

    Alone, it tries the mpiexec on the path. Under a launcher, it checks that launcher, and that
    every rank sees FOLDER. The exit status is 1 if there is a problem.
    """
    require_posix("`doctor`")
    alone = launch().size == 1
    mpi = list(_mpi_alone() if alone else _mpi_launched(folder))
    if launch().rank > 0:
        return 0
    findings = [_versions(), *mpi, _compile_cache(), *_file_system(folder), *_slurm()]
    for verdict, subject, said in findings:
        click.echo(f"{verdict:<8}{subject:<15}{said}")
    return int(any(finding.verdict == "PROBLEM" for finding in findings))


def _versions() -> Finding:
    libraries = ", ".join(
        f"{n} {metadata.version(n)}" for n in ("numpy", "numba", "zarr", "xarray")
    )
    said = f"poresweep {__version__}, Python {platform.python_version()}, {libraries}"
    return Finding("ok", "versions", said)


def _mpi_alone() -> Iterator[Finding]:
    """Check the MPI library, and try the launcher on the path."""
    try:
        library = library_name(load_mpi())
    except InputError as error:
        yield Finding("note", "MPI library", f"one process can run, but {error}")
        return
    own = wheel_launcher()
    yield Finding("ok", "MPI library", f"{library}, from the mpich wheel" if own else library)
    if launcher := shutil.which("mpiexec") or shutil.which("mpirun") or own:
        yield _trial(str(launcher), library)
    else:
        yield Finding("note", "launcher", "there is no mpiexec; try `srun -n 2 poresweep doctor`")


def _trial(launcher: str, library: str) -> Finding:
    """Start two ranks, and see whether they find each other."""
    with subprocess.Popen(
        [launcher, "-n", "2", sys.executable, "-P", "-c", _TRIAL],
        env=os.environ | _CROWDING,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    ) as trial:
        try:
            said = trial.communicate(timeout=_PATIENCE)[0]
        except subprocess.TimeoutExpired:
            trial.terminate()  # first, so that it takes its ranks along
            with contextlib.suppress(subprocess.TimeoutExpired):
                trial.wait(_PATIENCE / 6)
            trial.kill()
            said = f"no answer in {_PATIENCE:g} s"
    if said.count("ranks: 2") == 2:
        return Finding("ok", "launcher", f"{launcher} starts 2 ranks that find each other")
    if "ranks: 1" in said:
        fix = wheel_launcher() or "the mpiexec of that library"
        return Finding("PROBLEM", "launcher", f"{launcher} is not from {library}; use {fix}")
    first = next((line for line in said.splitlines() if line.strip("- ")), "it said nothing")
    return Finding("PROBLEM", "launcher", f"{launcher} can't start 2 ranks: {first}")


def _mpi_launched(folder: Path) -> Iterator[Finding]:
    """Check the launcher that started this rank, and that all ranks share the folder."""
    try:
        ranks = Ranks()
    except InputError as error:
        yield Finding("PROBLEM", "launcher", str(error))
        return
    if ranks.rank > 0:
        if received := ranks.receive(_PATIENCE, poll=0.01):
            ranks.send(0, (socket.gethostname(), _appears(received[1])))
            ranks.flush()
        return
    yield Finding("ok", "MPI library", library_name(load_mpi()))
    answers = _roll_call(ranks, folder)
    hosts = {host for host, _ in answers}
    if len(answers) < ranks.size:
        yield Finding("PROBLEM", "launcher", f"only {len(answers)} of {ranks.size} ranks answer")
    else:
        where = f"{ranks.size} ranks on {counted(len(hosts), 'host')}"
        yield Finding("ok", "launcher", f"{launch().launcher} started {where}")
    if blind := sorted({host for host, sees in answers if not sees}):
        said = f"{folder.absolute()} is another folder on {', '.join(blind)}; use a shared one"
        yield Finding("PROBLEM", "file system", said)


def _roll_call(ranks: Ranks, folder: Path) -> list[tuple[str, bool]]:
    """Return the host of each rank that answers, and whether it shares the folder with rank 0."""
    try:
        marker = Path(tempfile.mkdtemp(prefix=".poresweep-doctor-", dir=folder.absolute()))
    except OSError:
        marker = None  # the check of the file system says why
    for rank in range(1, ranks.size):
        ranks.send(rank, marker)
    answers = [(socket.gethostname(), True)]
    while len(answers) < ranks.size and (received := ranks.receive(_PATIENCE, poll=0.01)):
        answers.append(received[1])
    if marker:
        marker.rmdir()
    return answers


def _appears(path: Path | None) -> bool:
    """Wait a moment for a path, since a network file system may be slow to show it."""
    deadline = time.monotonic() + 5
    while path and not path.exists():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True


def _compile_cache() -> Finding:
    from poresweep.kernels.compile_cache import cache_folder
    from poresweep.kernels.numba_internals import fault

    if changed_numba := fault():
        return Finding("note", "compile cache", changed_numba)
    folder = cache_folder()
    fix = "set NUMBA_CACHE_DIR to a shared folder of your own"
    if folder is None:
        said = f"no folder is writable, so every rank compiles at every start; {fix}"
        return Finding("note", "compile cache", said)
    if folder.parent == Path(tempfile.gettempdir()):
        return Finding("note", "compile cache", f"{folder} is temporary; {fix}")
    return Finding("ok", "compile cache", f"{folder}, with {len(list(folder.iterdir())):,} kernels")


def _file_system(folder: Path) -> Iterator[Finding]:
    """Check that a job can write in the folder, and that it has space."""
    folder = folder.resolve()
    try:
        with tempfile.TemporaryDirectory(prefix=".poresweep-doctor-", dir=folder) as trial:
            seconds = _write_as_a_job(Path(trial))
    except (OSError, PoresweepError) as error:
        cause = error.__cause__ or error
        reason = cause.strerror if isinstance(cause, OSError) else cause
        yield Finding("PROBLEM", "file system", f"{folder} can't hold a store: {reason}")
        return
    space, kind = os.statvfs(folder), _file_system_type(folder)
    free = space.f_bavail * space.f_frsize
    said = f"{folder} ({kind}): {text.size(free)} free, {1000 * seconds:.1f} ms to write a file"
    yield Finding("ok", "file system", said)
    if kind in ("tmpfs", "ramfs"):
        yield Finding("note", "file system", "it is in memory, and a restart empties it")
    if free < _FEW_BYTES or (space.f_files and space.f_favail < _FEW_FILES):
        said = f"little is free: {text.size(free)}, {space.f_favail:,} files; see `poresweep plan`"
        yield Finding("note", "file system", said)


def _write_as_a_job(folder: Path) -> float:
    """Take a lease, then write, sync and replace files. Return the seconds that one takes."""
    from poresweep.sweep.stopping import Stop
    from poresweep.sweep.store.folder import Store
    from poresweep.sweep.store.lease import lease

    path = folder / "chunk"
    with lease(Store(folder), Stop()) as staging:
        began = time.monotonic()
        for number in range(_TRIAL_FILES):
            staging.write([(path, bytes([number]) * 4096)])
            if path.read_bytes() != bytes([number]) * 4096:
                raise PoresweepError("a file that was replaced reads as the old one")
        return (time.monotonic() - began) / _TRIAL_FILES


def _file_system_type(folder: Path) -> str:
    import psutil

    kinds = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    return str(next((kinds[top] for top in (folder, *folder.parents) if top in kinds), "unknown"))


def _slurm() -> Iterator[Finding]:
    if not (sbatch := shutil.which("sbatch")):
        return
    yield Finding("ok", "Slurm", f"`poresweep submit` will use {sbatch}")
    if wheel_launcher():
        said = "the mpich wheel hides the cluster's own MPI; without it, srun uses that one"
        yield Finding("note", "Slurm", said)
