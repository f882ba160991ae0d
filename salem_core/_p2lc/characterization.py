"""The class-conditioned logical channels of a whole circuit, and their file format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from salem_core._arrays import Ints
from salem_core._channels.measure import Measure
from salem_core._files import PathLike, read_archive, write_archive
from salem_core._p2lc.grouping import Grouping
from salem_core._p2lc.layer import LayerChannels
from salem_core._p2lc.recursion import AnyContext, Context
from salem_core._p2lc.sparse_channels import SparseChannels

_FORMAT, _VERSION = "salem characterization", 1
_LAYER_ARRAYS = ("probabilities", "channels", "rejected")


@dataclass(frozen=True, eq=False, repr=False)
class Characterization:
    """The logical channel of every layer of one program, by class. ``characterize`` makes one.

    Attributes:
        method: The method that it was made for.
        threshold: The logical error rate above which a syndrome is bad, for the binary methods.
        history: The number of consecutive layers from which each channel was computed.
        logical_error_rate: The mean over the layers, before any mitigation or rejection.
    """

    method: str
    threshold: float | None
    history: int
    logical_error_rate: float
    _fingerprint: str
    _contexts: tuple[AnyContext, ...]
    _context_of_layer: Ints
    _moment_of_layer: Ints
    # Known for exact tables that were computed in this process.
    _grouping: Grouping | None = None

    @property
    def volume(self) -> int:
        return len(self._context_of_layer)

    @property
    def sampling_error(self) -> float:
        """By how much sampled channels may shift a mitigated observable of size 1: 0 for exact tables."""
        return sampling_error(self._contexts, self._context_of_layer)

    def save(self, path: PathLike) -> None:
        header = {
            "method": self.method,
            "threshold": self.threshold,
            "history": self.history,
            "logical_error_rate": self.logical_error_rate,
            "fingerprint": self._fingerprint,
            "ports": [len(context.classes) for context in self._contexts],
        }
        arrays = {"context": self._context_of_layer, "moment": self._moment_of_layer}
        for i, context in enumerate(self._contexts):
            arrays |= {f"{i}.{name}": array for name, array in _members(context.layer).items()}
            arrays |= {f"{i}.classes.{port}": array for port, array in enumerate(context.classes)}
            arrays |= {f"{i}.memory.{port}": array for port, array in enumerate(context.memories)}
        write_archive(path, _FORMAT, _VERSION, header, arrays)

    @classmethod
    def load(cls, path: PathLike) -> "Characterization":
        with read_archive(path, _FORMAT, _VERSION) as (header, arrays):
            contexts = tuple(
                Context(
                    tuple(arrays[f"{i}.classes.{port}"] for port in range(ports)),
                    tuple(arrays[f"{i}.memory.{port}"] for port in range(ports)),
                    _read_layer(arrays, i),
                )
                for i, ports in enumerate(header["ports"])
            )
            of_layer = arrays["context"]
            if not (_indexes(of_layer, len(contexts)) and all(map(_is_consistent, contexts))):
                raise ValueError("its tables do not fit together")
            settings = header["method"], header["threshold"], header["history"], header["logical_error_rate"]
            return cls(*settings, header["fingerprint"], contexts, of_layer, arrays["moment"])

    def __repr__(self) -> str:
        return f"<Characterization for {self.method}: {self.volume} layers in {len(self._contexts)} contexts>"


def sampling_error(contexts: Sequence[AnyContext], of_layer: Ints) -> float:
    """Layers share their samples, so their errors add up linearly."""
    errors = [each.layer.sampling_error if isinstance(each.layer, SparseChannels) else 0.0 for each in contexts]
    return float(np.array(errors)[of_layer].sum())


def _members(layer: LayerChannels | SparseChannels) -> dict[str, Any]:
    if isinstance(layer, LayerChannels):
        return {name: getattr(layer, name) for name in _LAYER_ARRAYS}
    labels, errors, variance = layer.errors
    return {"probabilities": layer.probabilities, "labels": labels, "errors": errors, "variance": np.array(variance)}


def _read_layer(arrays: Mapping[str, Any], i: int) -> LayerChannels | SparseChannels:
    if f"{i}.labels" not in arrays:
        return LayerChannels(*(arrays[f"{i}.{name}"] for name in _LAYER_ARRAYS))
    errors = Measure(arrays[f"{i}.labels"], arrays[f"{i}.errors"], float(arrays[f"{i}.variance"]))
    return SparseChannels(arrays[f"{i}.probabilities"], errors)


def _is_channel(layer: LayerChannels | SparseChannels) -> bool:
    if isinstance(layer, SparseChannels):
        labels, errors, variance = layer.errors
        listed = labels.dtype == np.int64 and labels.shape == errors.shape == (labels.size,)
        return listed and bool((labels > 0).all() and np.isfinite(errors).all()) and variance >= 0
    sizes = len(layer.channels) == len(layer.rejected) == layer.probabilities.size
    return sizes and np.allclose(layer.channels.sum(axis=(1, 2)), 1, atol=1e-3)


def _indexes(values: Ints, size: int) -> bool:
    return values.dtype.kind == "i" and values.min() >= 0 and values.max() < size


def _is_consistent(context: AnyContext) -> bool:
    layer, shape = context.layer, context.layer.probabilities.shape
    return (
        _is_channel(layer)
        and all(_indexes(memory, shape[port]) for port, memory in enumerate(context.memories))
        and all(_indexes(classes, shape[2 + port]) for port, classes in enumerate(context.classes))
    )
