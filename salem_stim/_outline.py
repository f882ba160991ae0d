"""A circuit as a tree of pieces, loops and sites, and the filling of sites with as little unrolling as possible."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import stim

LAYER_TAG = "salem_layer"
MAX_PERIOD = 12
MAX_COPIES = 1000


@dataclass(frozen=True)
class Piece:
    """Instructions that stay as they are. ``source`` is what they were converted from, if anything."""

    circuit: stim.Circuit
    source: Any = None


@dataclass(frozen=True)
class Site:
    """A place for draws: a marked layer boundary, or just before something that an observable can read."""

    marked: bool
    content: Any = None


@dataclass(frozen=True)
class Loop:
    """``count`` passes through all of ``bodies`` in turn, which start at iteration ``start`` of the original loop."""

    count: int
    bodies: tuple[list["Node"], ...]
    tag: str = ""
    source: Any = None
    start: int = 0

    @property
    def body(self) -> list["Node"]:
        return [node for body in self.bodies for node in body]


Node = Piece | Site | Loop


def is_readout(instruction: stim.CircuitInstruction) -> bool:
    """Whether a logical operator can exist just before this instruction without existing after it."""
    if instruction.name == "OBSERVABLE_INCLUDE":
        return not all(target.is_measurement_record_target for target in instruction.targets_copy())
    return instruction.num_measurements > 0


def outline(circuit: stim.Circuit) -> list[Node]:
    nodes: list[Node] = []
    for index, item in enumerate(circuit):
        if isinstance(item, stim.CircuitRepeatBlock):
            nodes.append(Loop(item.repeat_count, (outline(item.body_copy()),), item.tag))
            continue
        if is_readout(item):
            nodes.append(Site(marked=False))
        nodes.append(Piece(circuit[index : index + 1]))
        if item.name == "TICK" and item.tag == LAYER_TAG:
            nodes.append(Site(marked=True))
    return nodes


def keep_sites(nodes: Sequence[Node], *, marked: bool) -> list[Node]:
    """The same tree with only one kind of site."""
    return [
        replace(node, bodies=(keep_sites(node.body, marked=marked),)) if isinstance(node, Loop) else node
        for node in nodes
        if not isinstance(node, Site) or node.marked == marked
    ]


def count_sites(nodes: Sequence[Node]) -> int:
    """How many sites a shot passes."""
    return sum(
        node.count * count_sites(node.body) if isinstance(node, Loop) else isinstance(node, Site) for node in nodes
    )


def fill(nodes: Sequence[Node], contents: Sequence[Hashable]) -> list[Node]:
    """Gives each site that a shot passes its content. A loop is split only where its contents stop repeating."""
    copies = 0

    def fill_part(part: Sequence[Node], start: int) -> list[Node]:
        nonlocal copies
        filled: list[Node] = []
        for node in part:
            if isinstance(node, Site):
                filled.append(replace(node, content=contents[start]))
                start += 1
            elif isinstance(node, Loop) and (size := count_sites(node.body)):
                starts = range(start, start + size * node.count, size)
                runs = list(_runs([tuple(contents[first : first + size]) for first in starts]))
                copies += sum(period for _, period, _ in runs) - 1
                if copies > MAX_COPIES:
                    raise ValueError(
                        f"the logical operators at the layer boundaries do not repeat within {MAX_PERIOD} iterations, "
                        f"and unrolling takes over {MAX_COPIES} copies of loop bodies: mark fewer, or pass at='end'"
                    )
                for first, period, count in runs:
                    bodies = tuple(fill_part(node.body, starts[first + step]) for step in range(period))
                    filled.append(replace(node, count=count, bodies=bodies, start=first))
                start = starts.stop
            else:
                filled.append(node)
        return filled

    return fill_part(nodes, 0)


def _runs(items: Sequence[Hashable]) -> Iterator[tuple[int, int, int]]:
    """Cuts a sequence into periodic stretches: (first index, period, number of periods)."""
    first = 0
    while first < len(items):
        period, count = 1, 1
        for trial in range(1, MAX_PERIOD + 1):
            end = first + trial
            while end < len(items) and items[end] == items[end - trial]:
                end += 1
            repeats = (end - first) // trial
            # A longer period costs more copies, so it must cover a period more to be worth it.
            if repeats > 1 and trial * repeats >= period * count + trial:
                period, count = trial, repeats
        yield first, period, count
        first += period * count


def assemble(
    nodes: Sequence[Node], site_circuit: Callable[[Any], stim.Circuit] = lambda content: stim.Circuit()
) -> stim.Circuit:
    """The stim circuit of a tree, with ``site_circuit(content)`` at each site."""
    circuit = stim.Circuit()
    for node in nodes:
        if isinstance(node, Loop):
            circuit.append(stim.CircuitRepeatBlock(node.count, assemble(node.body, site_circuit), tag=node.tag))
        else:
            circuit += node.circuit if isinstance(node, Piece) else site_circuit(node.content)
    return circuit
