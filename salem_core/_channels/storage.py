"""The file format of a characterization.

Version 2 added the bias from correlated blocks, version 3 measured channels, and version 4 the bias from a finite
history and the errors that a layer leaves out.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from salem_core._algebra import Ints, Measure
from salem_core._channels.context import AnyContext, Context
from salem_core._channels.layer import LayerChannels, ListedChannels
from salem_core._channels.measured import MeasuredChannels
from salem_core._channels.sparse import SparseChannels
from salem_core._execution import PathLike, read_archive, write_archive

_FORMAT, _VERSION = "salem characterization", 4
_LISTED_ARRAYS = ("probabilities", "channels", "rejected")
_MEASURED_ARRAYS = ("rate_covariance", "errors_seen", "unseen")
_MISFIT = "its tables do not fit together"


class StoredTables(NamedTuple):
    contexts: tuple[AnyContext, ...]
    context_of_layer: Ints
    moment_of_layer: Ints


def write_tables(path: PathLike, header: Mapping[str, Any], tables: StoredTables) -> None:
    arrays = {"context": tables.context_of_layer, "moment": tables.moment_of_layer}
    for i, context in enumerate(tables.contexts):
        arrays |= {f"{i}.{name}": array for name, array in _members(context.layer).items()}
        arrays |= {f"{i}.classes.{port}": array for port, array in enumerate(context.classes)}
        arrays |= {f"{i}.memory.{port}": array for port, array in enumerate(context.memories)}
        if context.batches:
            arrays[f"{i}.sampling"] = np.array([context.sample, *context.batches])
        if context.projection:
            arrays[f"{i}.projection"] = np.array(context.projection)
    ports = [len(context.classes) for context in tables.contexts]
    write_archive(path, _FORMAT, _VERSION, {**header, "ports": ports}, arrays)


@contextmanager
def read_tables(path: PathLike) -> Iterator[tuple[dict[str, Any], StoredTables]]:
    """As ``read_archive``, with the arrays assembled and checked."""
    with read_archive(path, _FORMAT, _VERSION) as (header, arrays):
        contexts = tuple(_read_context(arrays, i, ports) for i, ports in enumerate(header["ports"]))
        if not _indexes(arrays["context"], len(contexts)):
            raise ValueError(_MISFIT)
        yield header, StoredTables(contexts, arrays["context"], arrays["moment"])


def _members(layer: LayerChannels) -> dict[str, Any]:
    if isinstance(layer, SparseChannels):
        labels, errors, variance = layer.errors
        return {
            "probabilities": layer.probabilities,
            "labels": labels,
            "errors": errors,
            "variance": np.array(variance),
        }
    names = _LISTED_ARRAYS + (_MEASURED_ARRAYS if isinstance(layer, MeasuredChannels) else ())
    return {name: np.asarray(getattr(layer, name)) for name in names}


def _read_context(arrays: Mapping[str, Any], i: int, ports: int) -> AnyContext:
    layer = _read_sparse(arrays, i) if f"{i}.labels" in arrays else _read_listed(arrays, i)
    classes = tuple(arrays[f"{i}.classes.{port}"] for port in range(ports))
    memories = tuple(arrays[f"{i}.memory.{port}"] for port in range(ports))
    shape = layer.probabilities.shape
    if not all(_indexes(memories[i], shape[i]) and _indexes(classes[i], shape[2 + i]) for i in range(ports)):
        raise ValueError(_MISFIT)
    sample, *batches = map(int, arrays.get(f"{i}.sampling", [0]))
    return Context(classes, memories, layer, sample, tuple(batches), _read_projection(arrays, i, layer))


def _read_projection(arrays: Mapping[str, Any], i: int, layer: LayerChannels) -> tuple[int, ...]:
    if (images := arrays.get(f"{i}.projection")) is None:
        return ()
    labels = layer.listed().channels.shape[2]
    if images.shape != (labels.bit_length() - 1,) or not _indexes(images, labels):
        raise ValueError(_MISFIT)
    return tuple(images.tolist())


def _read_listed(arrays: Mapping[str, Any], i: int) -> ListedChannels:
    layer = ListedChannels(*(arrays[f"{i}.{name}"] for name in _LISTED_ARRAYS))
    has_all_cells = len(layer.channels) == len(layer.rejected) == layer.probabilities.size
    if not (has_all_cells and np.allclose(layer.channels.sum(axis=(1, 2)), 1, atol=1e-3)):
        raise ValueError(_MISFIT)
    if f"{i}.unseen" not in arrays:
        return layer
    covariance, seen, unseen = (arrays[f"{i}.{name}"] for name in _MEASURED_ARRAYS)
    if covariance.shape != 2 * seen.shape or seen.shape != layer.rejected.shape:
        raise ValueError(_MISFIT)
    listed = layer.probabilities, layer.channels, layer.rejected
    return MeasuredChannels(*listed, rate_covariance=covariance, errors_seen=seen, unseen=float(unseen))


def _read_sparse(arrays: Mapping[str, Any], i: int) -> SparseChannels:
    labels, errors, variance = arrays[f"{i}.labels"], arrays[f"{i}.errors"], float(arrays[f"{i}.variance"])
    is_list = labels.dtype == np.int64 and labels.shape == errors.shape == (labels.size,)
    if not (is_list and (labels > 0).all() and np.isfinite(errors).all() and variance >= 0):
        raise ValueError(_MISFIT)
    return SparseChannels(arrays[f"{i}.probabilities"], Measure(labels, errors, variance))


def _indexes(values: Ints, size: int) -> bool:
    return values.dtype.kind == "i" and values.min() >= 0 and values.max() < size
