"""Makes docs/api.md from the docstrings of the public names. `make docs` runs it.

A docstring is Markdown with numpydoc's sections: a title over a line of dashes.
"""

import dataclasses
import functools
import importlib
import inspect
import re

from support.pages import ROOT

PAGE = ROOT / "docs" / "api.md"
MODULES = {
    "poresweep.sweep": "Runs a study. [Running](running.md#from-python) explains jobs.",
    "poresweep.analysis": "Turns a store into results with errors. [Analysis](analysis.md) "
    "explains the methods, and [results](results.md#the-analysis) lists the variables.",
    "poresweep.analysis.figures": "Draws runs with Matplotlib. [Reports](reports.md#figures) "
    "explains the marks.",
    "poresweep.extend": "Adds methods and media from another package. "
    "[Extending](extending.md) is the guide.",
}
INTRODUCTION = """# Python reference

These are all of poresweep's public Python names. Any other name is internal, and may change.

The examples read the store of [the tour](tutorial.md#the-tour). In their output, `...` stands for
text that is left out. `make docs` writes this page from the docstrings."""

_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_LISTS = ("Parameters", "Attributes", "Raises")  # of names, each with its text indented below it


def names_of(module_name):
    """Return a module's public functions and then its classes, by their dotted names."""
    module = importlib.import_module(module_name)
    ordered = sorted(module.__all__, key=lambda name: (name[0].isupper(), name))
    return {f"{module_name}.{name}": getattr(module, name) for name in ordered}


def public_names():
    return {name: value for module in MODULES for name, value in names_of(module).items()}


def public_members(name):
    """Return the names of a class's members that users may rely on."""
    module, _, class_name = name.rpartition(".")
    return getattr(importlib.import_module(module), "_DOCUMENTED", {}).get(class_name, ())


def has_own_entry(cls, member_name):
    """Say whether a member has a docstring. The class's own describes the other attributes."""
    member = getattr(cls, member_name, None)
    is_code = inspect.isroutine(member) or isinstance(member, property | functools.cached_property)
    return is_code and bool(inspect.getdoc(member))


def reference():
    """Return the text of the page."""
    parts = [INTRODUCTION]
    for module, purpose in MODULES.items():
        names = names_of(module)
        parts += [f"## `{module}`", purpose, ", ".join(map(_link, names))]
        for name, value in names.items():
            parts += _entry(name, value)
    return "\n\n".join(parts) + "\n"


def _title(name):
    """Return the name as the examples write it, such as `figures.isotherm`."""
    return ".".join(name.split(".")[-2:])


def _link(name):
    anchor = _title(name).replace(".", "").lower()
    return f"[`{name.rpartition('.')[2]}`](#{anchor})"


def _entry(name, value):
    parts = [f"### `{_title(name)}`"]
    if not inspect.isclass(value) or dataclasses.is_dataclass(value):
        parts.append(f"`{_call(name.rpartition('.')[2], value)}`")
    parts += _markdown(inspect.getdoc(value) or "")
    for member_name in public_members(name):
        if has_own_entry(value, member_name):
            member, title = getattr(value, member_name), f"{value.__name__}.{member_name}"
            heading = _call(title, member) if callable(member) else title
            parts += [f"#### `{heading}`", *_markdown(inspect.getdoc(member))]
    return parts


def _call(name, function):
    """Return a signature with its defaults, but without `self` and the annotations."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return name + str(inspect.Signature(parameters)).replace("'", '"')


def _markdown(docstring):
    """Return a docstring's paragraphs in Markdown."""
    summary, *sections = _SECTION.split(docstring)
    parts = _paragraphs(summary)
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        if title in _LISTS or _is_list(text):
            parts += [f"**{title}**", *_bullets(text)]
        elif title == "Examples":
            parts += _paragraphs(text)
        else:
            parts += _paragraphs(f"**{title}:** {text}")
    return parts


def _is_list(text):
    return re.match(r"[^>\s].*\n    \S", text) is not None


def _bullets(text):
    """Make a bullet of each line that has indented lines below it. Other text stays as it is."""

    def bullet(match):
        names = ", ".join(f"`{name.strip('`')}`" for name in match[1].split(", "))
        return f"- {names}: {' '.join(match[2].split())}\n"

    return _paragraphs(re.sub(r"^(\S.*)\n((?:    .*\n)+)", bullet, text + "\n", flags=re.M))


def _paragraphs(text):
    paragraphs = []
    for paragraph in re.split(r"\n\n+", text.strip()):
        if paragraph.startswith(">>>"):
            paragraph = f"```pycon\n{paragraph}\n```"
        elif paragraph.startswith("    "):  # a formula
            paragraph = re.sub(r"^ +", "> ", paragraph, flags=re.MULTILINE)
        paragraphs.append(paragraph)
    return [paragraph for paragraph in paragraphs if paragraph]


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
