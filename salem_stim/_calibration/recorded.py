"""Decoding and counting recorded shots, a batch at a time."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from salem_core._characterization import DISCARDED, CommonSyndromes, Counts, Exposure
from salem_core._execution import Rekeyed, Runner, add, shots_stage
from salem_core._shots import count_blocks
from salem_stim._decoding import Decoding
from salem_stim._experiment import Subject, exposed_products
from salem_stim._inputs import Product, Recording


class Counted(NamedTuple):
    """
    Attributes:
        hands: The counts of each.
        digest: Of the shots. It does not depend on their format.
    """

    hands: list[Counts]
    digest: str
    common: CommonSyndromes

    @property
    def counts(self) -> Counts:
        """Of all hands together."""
        return sum(self.hands[1:], self.hands[0])

    def exposures(self, subject: Subject, products: Sequence[Product], decoding: Decoding) -> list[Exposure]:
        counts = self.counts
        discarded = float(counts.outcomes[0, DISCARDED].sum() / counts.shots)
        # Shots that were post-selected before they were saved show none of the discarded ones.
        acceptance = 1 - discarded if 0 < discarded < 1 else decoding.acceptance
        return [Exposure(each, acceptance) for each in exposed_products(subject.clifford, products)]


def count_recorded(recording: Recording, decoding: Decoding, hands: tuple[int, ...], runner: Runner) -> Counted:
    digests, common = (hashlib.sha256(), hashlib.sha256()), None
    if losses := decoding.view.losses:
        recording = losses.twirled_recording(recording)
    elif recording.lost is not None:
        raise ValueError(
            "these shots have lost readings, and the characterization knows of no loss: make it from shots with "
            "losses or from a circuit with I_ERROR[loss], or self-calibrate"
        )

    def tasks() -> Iterator[tuple[Any, ...]]:
        nonlocal common
        for index, (events, flips, repeats) in enumerate(recording.counted(decoding.chunk)):
            for digest, array in zip(digests, (events, flips), strict=True):
                digest.update(array.tobytes())
            common = add(common, CommonSyndromes.of(events, decoding.view.flips(flips), repeats))
            if repeats is not None:
                digests[1].update(repeats.tobytes())
            yield events, flips, hands, index * decoding.chunk, *([] if repeats is None else [repeats])

    stream = tasks()
    # The first batch tells one recording from another in a checkpoint.
    head = list(islice(stream, 1))
    blocks = count_blocks(recording.shots, len(decoding.view.products))
    block_size = recording.shots / blocks
    deal_rows, deal_table = partial(decoding.deal, block_size=block_size), partial(decoding.deal_table, blocks=blocks)
    with shots_stage("decoding recorded shots", recording.rows):
        counts = runner.total(
            ("recorded", decoding.identity, Rekeyed((hands, block_size), released=hands), head),
            deal_rows if recording.repeats is None else deal_table,
            chain(head, stream),
            short=decoding.is_short(recording.rows),
        )
    if common is None:
        raise ValueError("the recorded data has no shots")
    return Counted(counts, "".join(digest.hexdigest() for digest in digests), common)
