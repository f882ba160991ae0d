"""Finding the ancillas of a user's circuit that no reset frees of their past."""

from collections.abc import Sequence

from salem_qiskit._physical.regions import Stretch


def with_ancillas_in_blocks(stretches: Sequence[Stretch]) -> tuple[list[Stretch], int]:
    """The stretches with each block's ancillas listed after its data, and their number, or 0 if the blocks differ.

    An ancilla that is reset by a conditional X is left flipped whenever its outcome is misread, so it carries an
    error into the next layer as a data qubit does.
    """
    marked = stretches[:-1]
    # Markers that list the same blocks have every qubit in the same place, wherever routing has put it.
    by_place = len({tuple(stretch.blocks) for stretch in marked}) == 1
    names = [_names(stretch, by_place) for stretch in marked]
    data = {
        own[wire] for stretch, own in zip(marked, names, strict=True) for at in stretch.blocks.values() for wire in at
    }
    owners: dict[int, int] = {}
    for before, own, stretch in zip(marked, names, stretches[1:], strict=False):
        block_of = {wire: block for block, at in before.blocks.items() for wire in at}
        for item in stretch.items:
            if item.instruction.name in ("barrier", "delay"):
                continue
            touched = {block_of[wire] for wire in item.wires if wire in block_of}
            candidates = list(before.blocks) if by_place and len(before.blocks) == 1 else touched
            for name in (own[wire] for wire in item.wires if wire in own and len(candidates) == 1):
                if name not in data:
                    owners.setdefault(name, *candidates)
    ancillas = {block: sorted(n for n in owners if owners[n] == block) for each in marked for block in each.blocks}
    counts = {len(each) for each in ancillas.values()}
    if len(counts) > 1 or any(name not in own.values() for own in names for name in owners):
        return [], 0
    widened = []
    for stretch, own in zip(marked, names, strict=True):
        wire_of = {name: wire for wire, name in own.items()}
        blocks = {block: (*at, *(wire_of[name] for name in ancillas[block])) for block, at in stretch.blocks.items()}
        widened.append(stretch._replace(blocks=blocks))
    return [*widened, stretches[-1]], counts.pop()


def _names(stretch: Stretch, by_place: bool) -> dict[int, int]:
    """For each qubit of the marker, the name under which it is known in all markers."""
    assert stretch.barrier is not None
    return {wire: place if by_place else wire for place, wire in enumerate(stretch.barrier.wires)}
