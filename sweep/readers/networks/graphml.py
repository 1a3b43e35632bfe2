"""GraphML: one flat graph. Edges count as undirected, and entities are refused."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np

from poresweep.sweep.readers.networks.choices import Choices
from poresweep.sweep.readers.networks.pores import (
    PoreNetwork,
    Properties,
    pore_network,
    type_column,
)
from poresweep.tabular import TEXT, Column, TableError, plain_name

_OWN_ATTRIBUTES = ("id", "source", "target", "directed", "sourceport", "targetport")


@dataclass(slots=True)
class _Element:
    """A key, a node or an edge."""

    line: int
    attributes: dict[str, str]
    data: dict[str, str] = field(default_factory=dict)  # by key; a key's default is under ""

    def __getitem__(self, name: str) -> str:
        if name not in self.attributes:
            raise TableError(f"line {self.line}: the element has no {name}")
        return self.attributes[name].strip()

    @property
    def name(self) -> str:
        """That of the attribute which a key declares."""
        return self.attributes.get("attr.name", self["id"])


class _Document:
    def __init__(self, text: str) -> None:
        self.elements: dict[str, list[_Element]] = {"key": [], "node": [], "edge": []}
        self._open: list[str] = []
        self._graphs = 0
        self._key = ""
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = lambda _: self._open.pop()
        self._parser.CharacterDataHandler = self._characters
        self._parser.EntityDeclHandler = self._refuse_entity
        self._parser.SkippedEntityHandler = self._refuse_entity
        try:
            self._parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            is_whole = re.search(r"</(\w+:)?graphml>", text) is not None
            problem = "is not valid XML" if is_whole else "has no </graphml>, so it is cut off"
            raise TableError(f"{problem if '<' in text else 'is not XML'}: {error}") from None

    def _fault(self, problem: str) -> TableError:
        return TableError(f"line {self._parser.CurrentLineNumber}: {problem}")

    def _refuse_entity(self, name: str, *_: object) -> None:
        raise self._fault(f"the XML entity {name} is not read; write out its value")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(" ")[2]
        if not self._open and name != "graphml":
            raise self._fault(f"the document is <{name}>, and not <graphml>")
        if "data" in self._open:
            name = "drawing"  # such as yEd's shapes
        self._graphs += name == "graph"
        if self._graphs > 1 or name in ("hyperedge", "locator"):
            raise self._fault("only one flat graph is read, with no hyperedge or locator")
        if name in self.elements:
            self.elements[name].append(_Element(self._parser.CurrentLineNumber, attributes))
        self._key = attributes.get("key", "")
        self._open.append(name)

    def _characters(self, text: str) -> None:
        match self._open[-2:]:
            case ["node" | "edge" as owner, "data"] | ["key" as owner, "default"]:
                data = self.elements[owner][-1].data
                data[self._key] = data.get(self._key, "") + text

    def columns(self, owner: str, choices: Choices | None) -> list[Column]:
        """Without `choices`, only the attributes that are declared for this kind of element."""
        elements = self.elements[owner]
        lines = np.array([element.line for element in elements])
        # networkx declares a name once for each type of value that it has.
        keys: dict[str, list[_Element]] = {}
        used = dict.fromkeys(name for element in elements for name in element.data)
        declared = {key["id"]: key for key in self.elements["key"]}
        for key in self.elements["key"]:
            if key.attributes.get("for", "all") in (owner, "all"):
                keys.setdefault(key.name, []).append(key)
                used.pop(key["id"], None)
        # Cytoscape declares a bond's attribute for nodes, and some programs declare none.
        for key in (declared.get(stray, _Element(0, {"id": stray})) for stray in used):
            if choices:
                keys.setdefault(key.name, []).append(key)
                choices.note(f"its {owner}s have the attribute {key.name}, though not by its keys")
        columns = {}
        for name, same in keys.items():
            ids, default = [key["id"] for key in same], same[0].data.get("", "")
            values = [next((e.data[i] for i in ids if i in e.data), default) for e in elements]
            if any(values := [value.strip() for value in values]):
                columns[name] = values
        taken = {*map(plain_name, columns), *_OWN_ATTRIBUTES}
        for name in dict.fromkeys(name for e in elements for name in e.attributes):
            if choices and plain_name(name) not in taken and " " not in name:
                columns[name] = [element.attributes.get(name, "").strip() for element in elements]
                choices.note(f"its {owner}s have the attribute {name} in their tags")
        return [Column(name, np.array(values, TEXT), lines) for name, values in columns.items()]


def read_graphml(text: str, choices: Choices | None) -> PoreNetwork:
    """Without `choices`, this is the plain reading."""
    document = _Document(text)
    cells: dict[str, int] = {}
    for node in document.elements["node"]:
        if node["id"] in cells:
            raise TableError(f'line {node.line}: the node "{node["id"]}" is declared twice')
        cells[node["id"]] = len(cells)
    ends = []
    for edge in document.elements["edge"]:
        for label in (edge["source"], edge["target"]):
            if label not in cells:
                raise TableError(f'line {edge.line}: the node "{label}" is not declared')
            ends.append(cells[label])
    of_cells, of_bonds = document.columns("node", choices), document.columns("edge", choices)
    return pore_network(
        len(cells),
        np.array(ends, int).reshape(-1, 2),
        Properties.of(of_cells),
        Properties.of(of_bonds),
        type_column(of_bonds),
    )
