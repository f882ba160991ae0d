"""Sources of simulated shots. They pickle without rounding their probabilities."""

from typing import Any

import numpy as np
import stim

from salem_core._algebra import Bools, Bytes
from salem_core._decoding import pack, unpack
from salem_core._execution import Rekeyed, key_of, released_digest, seeded_chunks
from salem_stim._frames import symft_text
from salem_stim._inputs import LOST, Recording, check_measurable, compact, exact_text, first_sentence
from salem_stim._loss import Losses, LossProgram

_READINGS_AT_ONCE = 1 << 24


class Simulation:
    """By stim, of a Clifford circuit or an error model."""

    def __init__(self, source: stim.Circuit | stim.DetectorErrorModel) -> None:
        self._source = compact(source).circuit if isinstance(source, stim.Circuit) else source

    def sample(self, shots: int, seed: np.random.SeedSequence) -> tuple[Bytes, Bools]:
        """Bit-packed detection events, and observable flips."""
        source, number = self._source, int(seed.generate_state(1, np.uint64)[0])
        if isinstance(source, stim.Circuit):
            sampler = source.compile_detector_sampler(seed=number)
            events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
        else:
            events, flips, _ = source.compile_sampler(seed=number).sample(shots, bit_packed=True)
        return events, unpack(flips, source.num_observables)

    def recording(self, shots: int, seed: np.random.SeedSequence) -> Recording:
        """Shots that can be read like a file. They are drawn anew for each size of batch."""
        return Recording(shots, lambda size: (self.sample(*chunk) for chunk in seeded_chunks(shots, size, seed)))

    @property
    def identity(self) -> Rekeyed:
        text = exact_text(self._source) if isinstance(self._source, stim.Circuit) else str(self._source)
        return Rekeyed(key_of(text), released_digest(text))

    def __getstate__(self) -> Any:
        return exact_text(self._source) if isinstance(self._source, stim.Circuit) else [self._source]

    def __setstate__(self, state: Any) -> None:
        self._source = stim.Circuit(state) if isinstance(state, str) else state[0]


class RotationSimulation(Simulation):
    """By symft, of a circuit with rotations. Its twin turns the measurements into detectors and observables."""

    def __init__(self, circuit: stim.Circuit, twin: stim.Circuit) -> None:
        check_measurable(twin)
        super().__init__(twin)
        self._text = symft_text(circuit)
        _compiled(self._text)

    def sample(self, shots: int, seed: np.random.SeedSequence) -> tuple[Bytes, Bools]:
        """Bit-packed detection events, and the observables' own parities."""
        twin = self._source
        measurements = _compiled(self._text).sample(shots, int(seed.generate_state(1, np.uint64)[0]), bit_packed=True)
        converter = twin.compile_m2d_converter()
        events, flips = converter.convert(measurements=measurements, separate_observables=True, bit_packed=True)
        return events, unpack(flips, twin.num_observables) ^ twin.reference_detector_and_observable_signs()[1]

    @property
    def identity(self) -> Rekeyed:
        # The twin has the detectors and the observables.
        return Rekeyed(key_of(self._text, super().identity), released_digest(self._text))

    def __getstate__(self) -> Any:
        return super().__getstate__(), self._text

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state[0])
        self._text = state[1]


class ErasureSimulation(Simulation):
    """With losses too, whose erasures stand in for the gates that a lost qubit misses."""

    def __init__(self, source: stim.Circuit | stim.DetectorErrorModel, losses: Losses) -> None:
        super().__init__(source)
        self._losses = losses

    def sample(self, shots: int, seed: np.random.SeedSequence) -> tuple[Bytes, Bools]:
        """Rows of detection events and lost readings, and observable flips."""
        return self._losses.added(*super().sample(shots, seed), np.random.default_rng(seed))

    @property
    def identity(self) -> Rekeyed:
        key = key_of(type(self).__name__, super().identity, self._losses)
        return Rekeyed(key, key)

    def __getstate__(self) -> Any:
        return super().__getstate__(), {name: each for name, each in vars(self).items() if name != "_source"}

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state[0])
        vars(self).update(state[1])


class LossSimulation(ErasureSimulation):
    """Of a circuit with ``I_ERROR[loss]``, whose lost qubits really miss gates. Shots are twirled like a device's."""

    def __init__(self, circuit: stim.Circuit, losses: Losses) -> None:
        super().__init__(circuit, losses)
        self._program = LossProgram.of(circuit)

    def sample(self, shots: int, seed: np.random.SeedSequence) -> tuple[Bytes, Bools]:
        rng, converter, parts = np.random.default_rng(seed), self._source.compile_m2d_converter(), []
        size = max(1, _READINGS_AT_ONCE // self._program.measurements)
        for start in range(0, shots, size):
            readings = self._program.readings(min(size, shots - start), rng)
            events, flips = converter.convert(
                measurements=pack(readings == 1), separate_observables=True, bit_packed=True
            )
            parts.append((np.hstack([events, pack(readings == LOST)]), unpack(flips, self._source.num_observables)))
        rows, flips = map(np.concatenate, zip(*parts, strict=True))
        return self._losses.twirled(rows, flips, rng)


def _compiled(text: str) -> Any:
    try:
        import symft
    except ImportError:
        raise ImportError(
            "stim cannot simulate T gates or rotations: pip install '.[symft]', or give recorded shots"
        ) from None
    try:
        return symft.Circuit(text)
    except Exception as error:
        raise ValueError(
            f"symft cannot simulate this circuit ({first_sentence(error)}): give recorded shots"
        ) from error
