"""Runs the code blocks of a page in order, in the current folder, as a reader would."""

import contextlib
import doctest
import io
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import click
from click.testing import CliRunner

from poresweep.jobs.cli import poresweep
from poresweep.sweep.study.schema import load
from support.pages import ROOT, blocks

DOCTEST_OPTIONS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
LAUNCHERS = ("mpiexec", "mpirun", "srun")
MEDIUM = {"kind": "random-graph", "cells": 100, "degrees": {"4": 0.8, "10": 0.2}}


def run_page(text, name="page"):
    """Run every block. A `text` block has to be what the block before it printed."""
    names, printed = {"__name__": "__main__"}, None
    for block in blocks(text):
        try:
            printed = _run_block(block, name, names, printed)
        except Exception as error:
            error.add_note(f"in the block at {name}:{block.line}")
            raise


def _run_block(block, page, names, printed_before):
    """Return what the block printed, or None if it was not run."""
    file = block.marks.get("file")
    if file:
        Path(file).parent.mkdir(parents=True, exist_ok=True)
        Path(file).write_text(block.code, encoding="utf-8")
    assert "not run" not in block.marks or block.language == "sh", "only sh may be left unrun"
    match block.language:
        case "python" | "test":
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(compile("\n" * block.line + block.code, page, "exec"), names)
            return output.getvalue()
        case "pycon":
            test = doctest.DocTestParser().get_doctest(block.code, names, page, page, block.line)
            assert test.examples, "a pycon block needs a line with >>>"
            run_doctest(test)
            names.update(test.globs)
        case "toml":
            _check_toml(block, file)
        case "sh" if "not run" in block.marks:
            subprocess.run(["bash", "-n"], input=block.code, text=True, check=True)
            for line in _lines(block.code):
                parse_command(shlex.split(line, comments=True))
        case "sh":
            return "".join(_run_command(line) for line in _lines(block.code))
        case _ if file:
            pass  # a later block reads it
        case "text":
            assert printed_before is not None, "a text block has to follow a block that runs"
            same = doctest.OutputChecker().check_output(block.code, printed_before, DOCTEST_OPTIONS)
            assert same, f"the page shows:\n{block.code}\nbut the output is:\n{printed_before}"
        case _:
            raise AssertionError(f"no test runs a block of the language {block.language!r}")
    return None


def run_doctest(test):
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=DOCTEST_OPTIONS)
    runner.run(test, out=report.append, clear_globs=False)
    assert runner.failures == 0, "".join(report)


def _check_toml(block, file):
    tables = tomllib.loads(block.code)
    if file and Path(file).name == "pyproject.toml":
        return
    owner = block.marks.get("keys of")
    if owner == "medium":
        tables = {"medium": MEDIUM | tables}
    elif owner:
        tables = {"runs": {"example": {"method": owner} | tables}}
    load(file or _completed(tables))


def _completed(part):
    """Return a whole study that has this part."""
    axes = dict(part.get("axes", {}))
    is_in_kelvin = "temperature" in part.get("fluid", {})
    if axes.keys().isdisjoint(["T", "temperature", "beta"]) and not is_in_kelvin:
        axes["T"] = 1.0
    if axes.keys().isdisjoint(["mu", "pressure"]):
        axes["mu"] = [-3, -2]
    return {"medium": MEDIUM, "runs": {"example": {"method": "metropolis"}}} | part | {"axes": axes}


def _lines(script):
    joined = script.replace("\\\n", " ")
    return [line for line in joined.splitlines() if shlex.split(line, comments=True)]


def _without_launcher(words):
    if words[0] in LAUNCHERS and "poresweep" in words:
        return words[words.index("poresweep") :]
    return words


def _run_command(line):
    """Run one line of a shell. poresweep runs in this process, which saves seconds a line."""
    program, *arguments = _without_launcher(shlex.split(line, comments=True))
    if program == "poresweep" and not {">", "|", "&&"} & set(arguments):
        result = CliRunner().invoke(
            poresweep, arguments, standalone_mode=False, catch_exceptions=False
        )
        assert not result.return_value, f"{line}\n{result.output}"
        return result.output
    if program == "cd":
        os.chdir(*arguments)
        return ""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-c", line],
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, f"{line}\n{done.stdout}"
    return done.stdout


def parse_command(words):
    """Check a command of poresweep, make or pip, and do none of its work."""
    program, *arguments = _without_launcher(words)
    if ">" in arguments:
        arguments = arguments[: arguments.index(">")]
    if program == "poresweep":
        # A path such as /scratch/$USER is not on this machine, so the current folder stands in.
        arguments = ["." if word.startswith("/") else word for word in arguments]
        context = click.Context(poresweep)
        name, command, options = poresweep.resolve_command(context, arguments)
        command.make_context(name, options, parent=context)
    elif program == "make":
        done = subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
    elif program == "pip":
        project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
        for extras in re.findall(r"\.\[(.*?)\]", " ".join(arguments)):
            assert set(extras.split(",")) <= set(project["optional-dependencies"]), extras
