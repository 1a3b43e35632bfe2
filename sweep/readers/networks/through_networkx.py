"""GML, GEXF and JSON, which networkx reads. Cells are in the order of the nodes."""

import io
import json
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from poresweep.sweep.readers.networks.choices import Choices
from poresweep.sweep.readers.networks.pores import (
    PoreNetwork,
    Properties,
    pore_network,
    type_column,
)
from poresweep.tabular import TEXT, Column, TableError

_PLACES = ("pos", "position", "coords", "graphics")  # attributes that hold x, y and z


def read_gml(text: str, choices: Choices) -> PoreNetwork:
    import networkx

    # Without this, networkx refuses a bond that is listed twice.
    if not re.search(r"\bmultigraph\s+1", text):
        text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    # GML wants a point in every real number, and networkx would split 1e-05 into three.
    text = re.sub(r"(?<=\s)([-+]?\d+)([eE][-+]?\d+)(?=[\s\]])", r"\1.0\2", text)
    return _network("GML", lambda: networkx.parse_gml(text, label=None), choices)


def read_gexf(text: str, choices: Choices) -> PoreNetwork:
    import networkx

    if "<!ENTITY" in text:
        raise TableError("XML entities are not read; write out their values")
    return _network("GEXF", lambda: networkx.read_gexf(io.StringIO(text.lstrip())), choices)


def read_json(text: str, choices: Choices) -> PoreNetwork:
    return _network("JSON", lambda: _json_graph(json.loads(text)), choices)


def _json_graph(document: Any) -> Any:
    """Return the graph of nodes and links, as networkx, D3 or Cytoscape write them."""
    import networkx

    lists = document.get("elements", document) if isinstance(document, dict) else {}
    if "nodes" not in lists or not ("edges" in lists or "links" in lists):
        raise TableError('is JSON, but has no lists "nodes" and "links" (or "edges")')
    graph = networkx.MultiGraph()
    for place, node in enumerate(lists["nodes"]):
        data = {**node, **node.get("data", {})}
        graph.add_nodes_from([(_label(data.get("id", place)), data)])
    if len(graph) < len(lists["nodes"]):
        raise TableError("two of its nodes have the same id")
    for edge in lists["edges" if "edges" in lists else "links"]:
        data = {**edge, **edge.get("data", {})}
        ends = [_label(data.pop(end)) for end in ("source", "target")]
        for end in ends:
            if end not in graph:
                raise TableError(f'the node "{end[:80]}" is not declared')
        graph.add_edges_from([(*ends, data)])
    return graph


def _label(value: Any) -> str:
    """Return a node's id as text, since Cytoscape's are. JSON has turned tuples into lists."""
    return str(tuple(value) if isinstance(value, list) else value)


def _network(format: str, read: Callable[[], Any], choices: Choices) -> PoreNetwork:
    """Return the network of the graph that `read` gives."""
    choices.note(f"it is a {format} file")
    try:
        graph = read()
    except TableError:
        raise
    except Exception as error:  # networkx, json and the XML parser each have their own
        raise TableError(f"can't be read as {format}: {str(error)[:300]}") from None
    place = {node: k for k, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    ends = np.array([(place[one], place[other]) for one, other, _ in edges], int).reshape(-1, 2)
    of_cells = _columns([_with_position(data) for _, data in graph.nodes(data=True)], graph, "node")
    of_bonds = _columns([data for *_, data in edges], graph, "edge")
    return pore_network(
        len(place), ends, Properties.of(of_cells), Properties.of(of_bonds), type_column(of_bonds)
    )


def _with_position(data: Mapping[str, Any]) -> dict[str, Any]:
    """Return a node's attributes, with x, y and z from whichever of them holds its position."""
    drawing = data.get("viz")  # GEXF's
    holders = {**drawing, **data} if isinstance(drawing, Mapping) else data
    for found in (holders.get(name) for name in _PLACES):
        if isinstance(found, list | tuple) and len(found) in (2, 3):
            return dict(zip("xyz", found, strict=False)) | dict(data)
        if isinstance(found, Mapping):
            return {axis: found[axis] for axis in "xyz" if axis in found} | dict(data)
    return dict(data)


def _columns(rows: list[Mapping[str, Any]], graph: Any, owner: str) -> list[Column]:
    """Return a column for each attribute of the nodes or of the edges."""
    defaults = graph.graph.get(f"{owner}_default")  # GEXF's
    rows = [{**defaults, **row} for row in rows] if isinstance(defaults, Mapping) else rows
    places = np.arange(1, len(rows) + 1)
    return [
        Column(name, np.array([str(row.get(name, "")) for row in rows], TEXT), places, unit=owner)
        for name in dict.fromkeys(name for row in rows for name in row)
    ]
