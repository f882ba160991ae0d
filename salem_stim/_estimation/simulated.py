"""Simulating the shots that are mitigated, as single copies of the circuit or as chains of them."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from salem_core import MitigationProtocol, Tally
from salem_core._characterization import Counts
from salem_core._execution import Runner, add, child_seed, seeded_chunks, shots_stage
from salem_core._shots import ChainedCopies, Postprocessor, count_blocks
from salem_stim._calibration import Calibration
from salem_stim._decoding import Decoding
from salem_stim._estimation.checkpoint_v1 import plan_key
from salem_stim._experiment import Simulation

Processors = list[tuple[int, Postprocessor]]
"""Each with its observable."""
Tallies = dict[Postprocessor, Tally]


def shots_seed(seed: np.random.SeedSequence) -> np.random.SeedSequence:
    """Independent of the calibration's, which is child 0."""
    return child_seed(seed, 1)


def tally_single_copies(processors: Processors, counts: Counts) -> Tallies:
    return {processor: processor.tally_counts(counts.outcomes[observable]) for observable, processor in processors}


def simulate_shots(
    calibration: Calibration,
    simulation: Simulation,
    processors: Processors,
    protocols: Mapping[str, MitigationProtocol | None],
    shots: int,
    seed: np.random.SeedSequence,
    runner: Runner,
    with_blocks: bool,
) -> tuple[Counts, Tallies]:
    """Blocks are needed only for the correlations between the terms of a sum."""
    decoding, repeat = calibration._decoding, processors[0][1].cost.volume
    # Single copies are only counted. Chained ones must be tallied as they come, so their total depends on the plans.
    chained = processors if repeat > 1 else []
    blocks = count_blocks(shots, len(decoding.view.products)) if with_blocks and not chained else 0

    def stage(described: list[Any]) -> tuple[Any, ...]:
        return (
            "estimate",
            decoding.identity,
            simulation.identity,
            described,
            shots,
            repeat,
            seed,
            *([blocks] if blocks else []),
        )

    with shots_stage("simulating and decoding shots", shots):
        counts, tallies = runner.total(
            stage([(i, each.cost, each.classes, each.multipliers, each.log_weights) for i, each in chained]),
            partial(_simulate_chunk, decoding, simulation, chained, repeat, blocks),
            seeded_chunks(shots, max(1, decoding.chunk // repeat), shots_seed(seed)),
            short=decoding.is_short(shots * repeat),
            former_stage=lambda: stage(
                [(i, plan_key(calibration._samples(i), each, protocols[each.cost.method])) for i, each in processors]
            ),
        )
    if not chained:
        return counts, tally_single_copies(processors, counts)
    return counts, {
        processor: processor.with_errors(tally) for (_, processor), tally in zip(processors, tallies, strict=True)
    }


def _simulate_chunk(
    decoding: Decoding,
    simulation: Simulation,
    processors: Processors,
    repeat: int,
    blocks: int,
    shots: int,
    seed: np.random.SeedSequence,
) -> tuple[Counts, list[Tally]]:
    """The counts of all copies, and each processor's tally of the chained shots."""
    chains = [ChainedCopies(processor, shots) for _, processor in processors]
    total: Any = None
    for copies, part_seed in seeded_chunks(repeat, max(1, decoding.chunk // shots), seed):
        levels, wrong, events = decoding.decode(*simulation.sample(shots * copies, part_seed))
        total = add(total, Counts.of(levels, wrong, events, np.arange(len(events)) % blocks if blocks else None))
        for (observable, _), chain in zip(processors, chains, strict=True):
            chain.extend(levels[:, observable].reshape(shots, copies), wrong[:, observable].reshape(shots, copies))
    return total, [chain.tally() for chain in chains]
