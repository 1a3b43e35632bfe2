"""README.md and docs/: every code block runs, and all that a page names or links to exists."""

import re
import shlex
import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit

import click
import pytest

from poresweep import __version__
from poresweep.errors import InputError
from poresweep.jobs.cli import poresweep
from poresweep.sweep.stopping import Stop
from support.page_runner import parse_command, run_page
from support.pages import PAGES, ROOT, anchors, code_spans, links

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
# The blocks of the API reference are the docstrings' examples, which test_docstrings.py runs.
WRITTEN_BY_HAND = [page for page in PAGES if page.name != "api.md"]
FOLDERS = "analysis|benchmarks|docs|examples|jobs|kernels|src|sweep|tests"


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", WRITTEN_BY_HAND, ids=lambda page: page.stem)
def test_every_code_block_works(page, readers_folder, tour, monkeypatch):
    monkeypatch.setattr(Stop, "listen", lambda _: None)  # the signals stay pytest's
    monkeypatch.syspath_prepend(readers_folder)
    if "tour.toml" in text_of(page):  # it may write to the store, so it gets a copy
        Path("tour.zarr").unlink()
        shutil.copytree(tour, "tour.zarr")
    run_page(text_of(page), str(page))


@each_page
def test_every_link_leads_somewhere(page):
    for link in links(text_of(page)):
        address = urlsplit(link)
        if address.scheme:
            continue
        file = page.parent / unquote(address.path) if address.path else page
        assert file.exists(), link
        if address.fragment:
            assert unquote(address.fragment) in anchors(text_of(file)), link


def test_the_readme_links_every_page():
    linked = {ROOT / urlsplit(link).path for link in links(text_of(ROOT / "README.md"))}
    assert [page.name for page in PAGES[1:] if page not in linked] == []


@pytest.fixture(scope="module")
def names_of_tests():
    sources = [path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py")]
    return {name for source in sources for name in re.findall(r"^def (test_\w+)", source, re.M)}


@each_page
def test_the_files_and_tests_that_a_page_names_exist(page, names_of_tests):
    spans = " ".join(code_spans(text_of(page)))
    paths = re.findall(rf"(?<![\w./])(?:{FOLDERS})/[\w./*-]*", spans)
    absent = [path for path in paths if "NAME" not in path and not any(ROOT.glob(path))]
    tests = re.findall(r"(?<![\w/])test_\w+(?![\w.*])", spans)
    assert absent + [name for name in tests if name not in names_of_tests] == []


@each_page
def test_the_commands_within_sentences_exist(page):
    for span in code_spans(text_of(page)):
        if span.startswith("make ") and "NAME" not in span:
            parse_command(shlex.split(span))
        for name, rest in re.findall(r"(?:^| )poresweep ([a-z]+)(.*)", span):
            command = poresweep.get_command(click.Context(poresweep), name)
            assert command, span
            known = {option for parameter in command.params for option in parameter.opts}
            assert set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", rest)) <= known | {"--help"}, span


def test_the_citation_is_of_this_version():
    assert f"\nversion: {__version__}\n" in text_of(ROOT / "CITATION.cff")


FAULTY_PAGES = {
    "an indented block": "Text\n\n    print(1)\n",
    "a fence with no language": "```\nx\n```\n",
    "an unknown language": "```bash\ntrue\n```\n",
    "a fence of tildes in a list": "- item\n\n  ~~~python\n  1 / 0\n  ~~~\n",
    "a block in HTML": "<pre>\nprint(1)\n</pre>\n",
    "a misspelt comment": "<!-- notrun: slow -->\n```sh\ntrue\n```\n",
    "a comment with no block": "<!-- file: a.csv -->\nText\n",
    "python that is not run": "<!-- not run: slow -->\n```python\npass\n```\n",
    "a hidden test that fails": "<!-- test:\nassert False\n-->\n",
    "wrong output": "```python\nprint(1)\n```\n```text\n2\n```\n",
    "output of nothing": "```text\n...\n```\n",
    "a wrong doctest": "```pycon\n>>> 1 + 1\n3\n```\n",
    "a misspelt key": '```toml\n[runs.mc]\nmethod = "metropolis"\nmesure = 10\n```\n',
    "a misspelt bare key": "<!-- keys of: medium -->\n```toml\nwfm = 1\n```\n",
    "a command that fails": "```sh\nporesweep run absent.toml\n```\n",
    "another program that fails": "```sh\nfalse\n```\n",
    "a misspelt option": "<!-- not run: slow -->\n```sh\nsrun poresweep run a.toml --stor b\n```\n",
    "a misspelt extra": "<!-- not run: network -->\n```sh\npip install '.[mpi]'\n```\n",
    "a misspelt target": "<!-- not run: slow -->\n```sh\nmake dmeo\n```\n",
}


@pytest.mark.parametrize("fault", FAULTY_PAGES)
def test_no_faulty_block_passes(fault, tmp_path, monkeypatch):
    monkeypatch.setattr(Stop, "listen", lambda _: None)
    monkeypatch.chdir(tmp_path)
    faults = (AssertionError, ZeroDivisionError, InputError, click.UsageError)
    with pytest.raises(faults):
        run_page(FAULTY_PAGES[fault])
