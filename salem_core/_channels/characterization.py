"""The logical channels of a whole circuit, by class."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from salem_core._algebra import Floats, Ints
from salem_core._channels.context import AnyContext
from salem_core._channels.layer import Targets, noiseless
from salem_core._channels.storage import StoredTables, read_tables, write_tables
from salem_core._circuits import Schedule
from salem_core._execution import PathLike

_SETTINGS = ("method", "threshold", "history", "logical_error_rate")


@dataclass(frozen=True, eq=False, repr=False)
class Characterization:
    """The logical channel of every layer of one program, by class. ``characterize`` makes one.

    Attributes:
        method: The method that it was made for.
        threshold: The logical error rate above which a syndrome is bad, for the binary methods.
        history: The number of consecutive layers from which each channel was computed.
        logical_error_rate: The mean over the layers, before any mitigation or rejection. In a large code it counts
            only the errors that can change a measured bit.

    >>> from salem_core import CircuitNoise, characterize, memory_program
    >>> characterize(memory_program(100, noise=CircuitNoise(two_qubit=1e-3)), "extlem")
    <Characterization for extlem: 100 layers in 3 contexts>
    """

    method: str
    threshold: float | None
    history: int
    logical_error_rate: float
    _fingerprint: str
    _contexts: tuple[AnyContext, ...]
    _context_of_layer: Ints
    _moment_of_layer: Ints
    # The listed layers run this many times in a row.
    _repeats: int = 1
    _block_bias: float = 0.0
    # Estimated only where the history was chosen by it.
    _history_bias: float = 0.0
    # From the same layers under other noise to their channels in the same classes, if the source can tell.
    _under_noise: Callable[[Schedule], "Characterization"] | None = None

    @property
    def volume(self) -> int:
        """The number of layers."""
        return len(self._context_of_layer) * self._repeats

    @property
    def sampling_error(self) -> float:
        """By how much sampled channels may shift a mitigated observable of size 1: 0 for exact tables."""
        return self._sampling_error(noiseless)

    @property
    def block_bias(self) -> float:
        """An estimate of the bias, in an observable of size 1, from taking a gate's two blocks as independent."""
        return self._block_bias

    def _sampling_error(self, targets: Targets) -> float:
        """The errors of layers that share their samples add up linearly, and those of other samples in quadrature."""
        errors = np.array([context.layer.sampling_error(targets) for context in self._contexts])
        samples = np.array([context.sample for context in self._contexts])
        return math.hypot(*(self._total(np.where(samples == each, errors, 0)) for each in np.unique(samples)))

    def _total(self, by_context: Sequence[float] | Floats) -> float:
        """The sum over all layers of a value that is given for each context."""
        return float(np.asarray(by_context)[self._context_of_layer].sum()) * self._repeats

    def save(self, path: PathLike) -> None:
        """Writes it to a file, which replaces an older one only once it is complete.

        Args:
            path: Any name will do; the usual suffix is ``.salem``.

        Raises:
            OSError: If the file cannot be written.
        """
        header = {name: getattr(self, name) for name in _SETTINGS}
        header |= {"fingerprint": self._fingerprint, "block_bias": self._block_bias, "history_bias": self._history_bias}
        write_tables(path, header, StoredTables(self._contexts, self._context_of_layer, self._moment_of_layer))

    @classmethod
    def load(cls, path: PathLike) -> "Characterization":
        """Reads what ``save`` wrote, in this or any earlier release.

        Args:
            path: The file.

        Returns:
            The characterization. It serves only the program that it was made for.

        Raises:
            ValueError: If the file is damaged, holds something else, or is from a later release.
        """
        with read_tables(path) as (header, tables):
            method, threshold, history, error_rate = (header[name] for name in _SETTINGS)
            found = cls(method, threshold, history, error_rate, header["fingerprint"], *tables)
            of_blocks, of_history = (float(header.get(name, 0.0)) for name in ("block_bias", "history_bias"))
            return replace(found, _block_bias=of_blocks, _history_bias=of_history)

    def __repr__(self) -> str:
        return f"<Characterization for {self.method}: {self.volume} layers in {len(self._contexts)} contexts>"
