"""The manual's pages, read by a Markdown parser: their code blocks, links and headings.

docs/development.md explains the comments that tell a test what to do with a block.
"""

import functools
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_COMMENT = re.compile(r"<!-- (file|keys of|not run|test):\s(.*?)\s*-->\s*", re.DOTALL)


@dataclass
class Block:
    language: str  # as the fence names it, or "test" for the Python in a `test:` comment
    code: str
    line: int  # of the code's first line, counted from 0
    marks: dict[str, str] = field(default_factory=dict)  # the comments just before it


@functools.cache
def tokens(text):
    return MarkdownIt("commonmark").enable("table").parse(text)


def blocks(text):
    """Return a page's code in order. Refuse any markup in which code could go untested."""
    found, marks = [], {}
    for token in tokens(text):
        line = token.map[0] + 1 if token.map else 0
        assert token.type != "code_block", f"line {line}: put the indented block in a fence"
        if token.type == "fence":
            found.append(Block(token.info.strip(), token.content, line, marks))
            marks = {}
        elif token.type == "html_block":
            comment = _COMMENT.fullmatch(token.content)
            assert comment, f"line {line}: this HTML is no comment that the tests know"
            name, value = comment.groups()
            if name == "test":
                found.append(Block("test", value, line))
            else:
                marks[name] = value
        else:
            assert not marks, f"line {line}: no code block follows the comment {marks}"
            for child in token.children or []:
                assert child.type != "html_inline", f"line {line}: HTML in text: {child.content}"
    assert not marks, f"no code block follows the comment {marks}"
    return found


def _inline(text):
    return [child for token in tokens(text) for child in token.children or []]


def links(text):
    """Return where the page's links and pictures point."""
    addresses = (token.attrGet("href") or token.attrGet("src") for token in _inline(text))
    return [address for address in addresses if address]


def code_spans(text):
    """Return all that the page has between single backticks."""
    return [token.content for token in _inline(text) if token.type == "code_inline"]


@functools.cache
def anchors(text):
    """Return the anchors that GitHub gives the page's headings. It numbers those that repeat."""
    parsed, seen, found = tokens(text), Counter(), set()
    for index, token in enumerate(parsed):
        if token.type == "heading_open":
            title = "".join(child.content for child in parsed[index + 1].children)
            anchor = re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
            found.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
            seen[anchor] += 1
    return found
