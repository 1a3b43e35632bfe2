"""The batch script of a chain. It holds the study, so later edits of that file don't reach it."""

import json
import os
import re
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path

from poresweep.jobs.slurm import names
from poresweep.sweep.request import Request
from poresweep.sweep.scheduling.launch import wheel_launcher
from poresweep.sweep.study.slurm import SlurmOptions, one_line
from poresweep.sweep.study.source import FOLDER_KEY, WrittenStudy

_SEARCH_PATHS = ("PATH", "LD_LIBRARY_PATH", "PYTHONPATH", "MPI4PY_LIBMPI", "NUMBA_CACHE_DIR")


def launcher(options: SlurmOptions) -> str:
    """Return the command that starts the ranks."""
    if options.launcher:
        return options.launcher
    if wheel_launcher():  # the MPICH wheel speaks PMI-2, whatever the cluster's default is
        return "srun --kill-on-bad-exit --mpi=pmi2"
    return "srun --kill-on-bad-exit"


def batch_script(
    source: WrittenStudy, request: Request, options: SlurmOptions, checkpoint_every: float
) -> str:
    """Write the text of the script that every job of the chain runs."""
    store = request.store_path.resolve()
    name = names.job_name(store)
    arguments = [
        ("--launcher", launcher(options)),
        ("--store", str(store)),
        # A job that dies should have saved, however short its limit.
        ("--checkpoint-every", f"{max(min(checkpoint_every, options.time / 4), 0.01):.10g}s"),
        *(("--set", override) for override in (*request.overrides, _own_folder(source))),
        *(("--only", run) for run in request.only),
        *(("--redo", run) for run in request.redo),
    ]
    end = "STUDY"
    while end in source.toml:
        end += "_"
    lines = [
        "#!/bin/bash",
        "# Written by `poresweep submit`. Each job queues the next, until the study is done.",
        f"# To stop them all: scancel -n {name}",
        *(f"#SBATCH {option}" for option in _directives(name, store, options)),
        "",
        "trap '' USR1  # the warning of the time limit, which would kill this shell",
        "export SLURM_EXPORT_ENV=ALL SRUN_EXPORT_ENV=ALL  # the ranks get this environment",
        *_search_paths(options),
        *_module_lines(options),
        "",
        "# This queues the next job, starts `poresweep run` under the launcher, stops it before",
        "# the time limit, and cancels the next job if that has nothing to do.",
        f'exec {_word(sys.executable)} -P -m poresweep.jobs.chain "$0" \\',
        *(f"    {flag} {_word(value)} \\" for flag, value in arguments),
        f"    <<'{end}'",
        source.toml.removesuffix("\n"),
        end,
    ]
    return "\n".join(lines) + "\n"


def _directives(name: str, store: Path, options: SlurmOptions) -> Iterator[str]:
    """Yield the options of the #SBATCH lines."""
    days, minutes = divmod(options.time // 60, 24 * 60)
    clock = f"{minutes // 60:02}:{minutes % 60:02}:00"
    values = {
        "--job-name": name,
        "--nodes": options.nodes,
        "--ntasks": options.tasks,
        "--time": f"{days}-{clock}" if days else clock,
        "--partition": options.partition,
        "--account": options.account,
        "--output": _literal_pattern(str(names.log_file(store))),
        "--open-mode": "append",
        "--signal": f"B:USR1@{options.seconds_to_save}",
    }
    yield from (f"{key}={_sbatch_word(str(value))}" for key, value in values.items() if value)
    yield "--no-requeue"
    if not options.value("export", "export-file"):
        yield "--export=ALL"
    for key, equals, value in (option.partition("=") for option in options.options):
        yield f"{key}={_sbatch_word(value)}" if equals else key


def _search_paths(options: SlurmOptions) -> Iterator[str]:
    """Yield lines that set the search paths, where SBATCH_EXPORT would keep them from the job."""
    if os.getenv("SBATCH_EXPORT", "ALL") != "ALL" and not options.value("export", "export-file"):
        for name in filter(os.getenv, _SEARCH_PATHS):
            yield f"export {name}={_word(os.environ[name])}"


def _module_lines(options: SlurmOptions) -> Iterator[str]:
    if options.modules:
        yield "type module >/dev/null 2>&1 || source /etc/profile"
    for entry in options.modules:
        yield f"module load {' '.join(map(_word, entry.split()))} || exit 2"


def _own_folder(source: WrittenStudy) -> str:
    """Return the override by which the script's copy of the study finds the original's files."""
    return f"{FOLDER_KEY}={json.dumps(str(source.folder), ensure_ascii=False)}"


def _word(text: str) -> str:
    """Quote a text for the shell."""
    return shlex.quote(one_line(text))


def _sbatch_word(text: str) -> str:
    """Quote a text for an #SBATCH line, where nothing is expanded and a backslash escapes."""
    if re.fullmatch(r"[\w@%+=:,./-]+", one_line(text), re.ASCII):
        return text
    return '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'


def _literal_pattern(path: str) -> str:
    """Escape a log's name, in which Slurm replaces %j and the like unless it has a backslash."""
    return path.replace("\\", "\\\\") if "\\" in path else path.replace("%", "%%")
