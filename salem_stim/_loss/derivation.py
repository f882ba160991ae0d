"""Finding a circuit's erasures. Each is written as a tagged error, and stim says what it flips."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import stim

from salem_core._algebra import Floats
from salem_core._decoding import odd_members
from salem_stim._inputs import error_model
from salem_stim._loss.lives import NONE, PADS, CircuitStep, Life, fresh_rates, lives_of, steps_of
from salem_stim._loss.losses import RANDOM, Effect, Losses

_TAGGED_ERROR = re.compile(r"^error\[(\d+) (\d+)\]\([^)]*\) (.*)$", re.MULTILINE)


class _Erasure(NamedTuple):
    trigger: int
    excuse: int
    chance: float
    effect: Effect


def derive_losses(circuit: stim.Circuit, lost: Floats | None, is_exposed: bool) -> Losses:
    """
    Args:
        circuit: Its observables are deterministic.
        lost: The share of the recorded shots in which each reading is lost. By default the circuit gives the rates.
        is_exposed: Whether single qubits hold a logical bit even though they are entangled, as in a repetition code
            whose logical bit is random.
    """
    steps = list(steps_of(circuit))
    lives = lives_of(steps)
    effects = _effects(steps, lives)
    exposed = _unentangled(steps) if not is_exposed else {(site, life.qubit) for life in lives for site in life.sites}
    found = (each for reading, life in enumerate(lives) for each in _erasures(reading, life, effects, exposed))
    triggers, excuses, chances, flipped = zip(*sorted(found, key=lambda each: each.trigger), strict=True)
    previous = np.array([life.previous for life in lives])
    rates = np.array([life.declared_rate for life in lives]) if lost is None else fresh_rates(lost, previous)
    size = circuit.num_detectors, circuit.num_observables
    return Losses(size, rates, previous, np.array(triggers), np.array(excuses), np.array(chances), flipped)


def _erasures(
    reading: int, life: Life, effects: dict[tuple[int, int], list[Effect]], exposed: set[tuple[int, int]]
) -> Iterator[_Erasure]:
    """A missed gate acts as if the qubit were 0, which shows the stored bit at a site where that qubit is ``exposed``.

    The erasures there count as random, however unlikely so early a loss is, and so are twirled.
    """
    (misread,) = effects.get((reading, len(life.sites)), [()])
    yield _Erasure(reading, NONE, RANDOM, misread)
    # The sum of random bits is a random bit, so of the sites with one effect only the likeliest counts.
    shares = [
        1 if share and (site, life.qubit) in exposed else share
        for site, share in zip(life.sites, life.shares.tolist(), strict=True)
    ]
    in_order = sorted(range(len(shares)), key=shares.__getitem__)
    likeliest = {_whole(each): (each, shares[i]) for i in in_order for each in effects.get((reading, i), [])}
    for whole, (effect, share) in likeliest.items():
        if share and whole != _whole(misread):
            yield _Erasure(reading, life.previous, RANDOM * share, effect)
        if life.previous != NONE:
            yield _Erasure(life.previous, NONE, RANDOM, effect)


def _unentangled(steps: list[CircuitStep]) -> set[tuple[int, int]]:
    """The steps and their qubits at which, without noise, that qubit has a state of its own."""
    simulator, found = stim.TableauSimulator(seed=0), set()
    for index, step in enumerate(steps):
        if step.entangles:
            found |= {(index, qubit) for qubit in step.qubits if simulator.peek_bloch(qubit).weight}
        if step.name in PADS:
            simulator.do_circuit(stim.Circuit("MPAD 0"))
        elif step.qubits and not step.is_noise:
            simulator.do_circuit(stim.Circuit(step.text))
    return found


def _effects(steps: list[CircuitStep], lives: list[Life]) -> dict[tuple[int, int], list[Effect]]:
    """Of X and Z, by the reading and the number of the site. The number after the last is for the reading's flip."""
    before: defaultdict[int, list[str]] = defaultdict(list)
    misread = {}
    for reading, life in enumerate(lives):
        misread[life.sites[-1]] = f"[{reading} {len(life.sites)}](0.1)"
        for number, site in enumerate(life.sites if life.qubit != NONE else ()):
            before[site] += [f"{pauli}_ERROR[{reading} {number}](0.1) {life.qubit}" for pauli in "XZ"]
    lines = []
    for index, step in enumerate(steps):
        lines += before[index]
        if step.name in PADS:
            lines.append(f"MPAD{misread[index]} 0")
        elif not step.is_noise:
            lines.append(f"{step.name}{misread[index]} {step.target_text}" if step.measures else step.text)
    effects = defaultdict(list)
    model = error_model(stim.Circuit("\n".join(lines)))
    for reading, number, targets in _TAGGED_ERROR.findall(str(model.flattened())):
        effects[int(reading), int(number)].append(tuple(map(_piece, targets.split("^"))))
    return effects


def _piece(text: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
    detectors, observables = (tuple(int(each[1:]) for each in text.split() if each[0] == kind) for kind in "DL")
    return detectors, observables


def _whole(effect: Effect) -> tuple[tuple[int, ...], ...]:
    return tuple(odd_members([bit for piece in effect for bit in piece[kind]]) for kind in range(2))
