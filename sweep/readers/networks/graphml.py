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
        """The name of the attribute that a key declares."""
        return self.attributes.get("attr.name", self["id"])


class _Document:
    """The keys, nodes and edges of a file, gathered while the XML is parsed."""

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
            if "<" not in text:
                problem = "is not XML"
            elif re.search(r"</(\w+:)?graphml>", text):
                problem = "is not valid XML"
            else:
                problem = "has no </graphml>, so it is cut off"
            raise TableError(f"{problem}: {error}") from None

    def _fault(self, problem: str) -> TableError:
        return TableError(f"line {self._parser.CurrentLineNumber}: {problem}")

    def _refuse_entity(self, name: str, *_: object) -> None:
        raise self._fault(f"the XML entity {name} is not read; write out its value")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        """Handle an opening tag."""
        name = tag.rpartition(" ")[2]
        if not self._open and name != "graphml":
            raise self._fault(f"the document is <{name}>, and not <graphml>")
        if "data" in self._open:
            name = "drawing"  # such as yEd's shapes
        if name == "graph":
            self._graphs += 1
        if self._graphs > 1 or name in ("hyperedge", "locator"):
            raise self._fault("only one flat graph is read, with no hyperedge or locator")
        if name in self.elements:
            self.elements[name].append(_Element(self._parser.CurrentLineNumber, attributes))
        self._key = attributes.get("key", "")
        self._open.append(name)

    def _characters(self, text: str) -> None:
        """Keep the text of a node's or an edge's data, or of a key's default."""
        match self._open[-2:]:
            case ["node" | "edge" as owner, "data"] | ["key" as owner, "default"]:
                data = self.elements[owner][-1].data
                data[self._key] = data.get(self._key, "") + text

    def columns(self, owner: str, choices: Choices | None) -> list[Column]:
        """Return the attributes of each "node" or each "edge".

        Without `choices`, those are only the ones that are declared for this kind of element.
        """
        elements = self.elements[owner]
        columns = {}
        for name, keys in self._keys_by_name(owner, choices).items():
            values = [_value(element, keys) for element in elements]
            if any(values):
                columns[name] = values
        if choices:
            taken = {*map(plain_name, columns), *_OWN_ATTRIBUTES}
            for name in dict.fromkeys(name for e in elements for name in e.attributes):
                has_namespace = " " in name
                if plain_name(name) not in taken and not has_namespace:
                    columns[name] = [e.attributes.get(name, "").strip() for e in elements]
                    choices.note(f"its {owner}s have the attribute {name} in their tags")
        lines = np.array([element.line for element in elements])
        return [Column(name, np.array(values, TEXT), lines) for name, values in columns.items()]

    def _keys_by_name(self, owner: str, choices: Choices | None) -> dict[str, list[_Element]]:
        """Return the keys of each attribute. networkx declares one for each type of its values."""
        declared = {key["id"]: key for key in self.elements["key"]}
        strays = dict.fromkeys(name for element in self.elements[owner] for name in element.data)
        keys: dict[str, list[_Element]] = {}
        for key in self.elements["key"]:
            if key.attributes.get("for", "all") in (owner, "all"):
                keys.setdefault(key.name, []).append(key)
                strays.pop(key["id"], None)
        if choices:
            # Cytoscape declares a bond's attribute for nodes, and some programs declare none.
            for stray in strays:
                key = declared.get(stray, _Element(0, {"id": stray}))
                keys.setdefault(key.name, []).append(key)
                choices.note(f"its {owner}s have the attribute {key.name}, though not by its keys")
        return keys


def _value(element: _Element, keys: list[_Element]) -> str:
    """Return an element's data under any of an attribute's keys, or else the default."""
    for key in keys:
        if key["id"] in element.data:
            return element.data[key["id"]].strip()
    return keys[0].data.get("", "").strip()


def read_graphml(text: str, choices: Choices | None) -> PoreNetwork:
    """Read a GraphML file. Without `choices`, this is the plain reading."""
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
