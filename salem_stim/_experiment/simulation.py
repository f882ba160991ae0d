"""Sources of simulated shots. They pickle without rounding their probabilities."""

from typing import Any

import numpy as np
import stim

from salem_core._algebra import Bools, Bytes
from salem_core._decoding import unpack
from salem_core._execution import Rekeyed, key_of, released_digest, seeded_chunks
from salem_stim._frames import symft_text
from salem_stim._inputs import Recording, check_measurable, compact, exact_text, first_sentence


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
