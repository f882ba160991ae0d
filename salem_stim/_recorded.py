"""Decoding and counting recorded shots, a batch at a time."""

import hashlib
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

from salem_core._algebra import Bools, Bytes
from salem_core._characterization import Counts
from salem_core._execution import Rekeyed, Runner, shots_stage
from salem_core._shots import count_blocks
from salem_stim._decoding import Decoding
from salem_stim._inputs import Recording


def count_recorded(
    recording: Recording, decoding: Decoding, hands: tuple[int, ...], runner: Runner
) -> tuple[list[Counts], str]:
    """The counts of each hand, and a digest of the shots that does not depend on their format."""
    digests = hashlib.sha256(), hashlib.sha256()

    def tasks() -> Iterator[tuple[Bytes, Bools, tuple[int, ...], int]]:
        for index, batch in enumerate(recording.batches(decoding.chunk)):
            for digest, array in zip(digests, batch, strict=True):
                digest.update(array.tobytes())
            yield *batch, hands, index * decoding.chunk

    stream = tasks()
    # The first batch tells one recording from another in a checkpoint.
    head = list(islice(stream, 1))
    block_size = recording.shots / count_blocks(recording.shots, len(decoding.view.products))
    with shots_stage("decoding recorded shots", recording.shots):
        counts = runner.total(
            ("recorded", decoding.identity, Rekeyed((hands, block_size), released=hands), head),
            partial(decoding.deal, block_size=block_size),
            chain(head, stream),
            short=decoding.is_short(recording.shots),
        )
    if not counts:
        raise ValueError("the recorded data has no shots")
    return counts, "".join(digest.hexdigest() for digest in digests)
