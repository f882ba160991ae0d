"""Strategies that damage a valid input, and the check of what a reader may do with the result."""

import io
import json
import re
import traceback
import warnings
from argparse import ArgumentTypeError
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from hypothesis import note
from hypothesis import strategies as st

from salem_core import NoEstimateError

NUMBERS = ["0", "1", "-1", "2", "0.5", "255", "1e999", "1e-999", "nan", "inf", "16777215", str(2**63), "9" * 5000, "²"]
MARKS = [*"{}[]()*^!#,:;=+-. \t\r\n\0", "\ufeff", "٣", "é"]

JSON_VALUES = [None, True, -1, 0, 10**30, 0.5, float("nan"), "", "text", [], [[]], {}]
ARRAY_CHANGES = {
    "emptied": lambda array: array[:0],
    "shortened": lambda array: array[..., :-1],
    "given an axis": lambda array: array[None],
    "made real": lambda array: array.astype(float),
    "made text": lambda array: array.astype(str),
    "zeroed": np.zeros_like,
    "made negative": lambda array: np.full(array.shape, -1),
    "made large": lambda array: np.full(array.shape, 2**40),
    "made NaN": lambda array: np.full(array.shape, np.nan),
}


@st.composite
def damaged(draw, valid, words=()):
    """Text or bytes with another number, or with up to three spans cut out, repeated or overwritten."""
    # Drawn integers crowd near 0, where a file has only its header.
    random, is_binary = draw(st.randoms(use_true_random=True)), isinstance(valid, bytes)
    numbers = list(re.finditer(rb"\d+" if is_binary else r"\d+", valid))
    if numbers and draw(st.booleans()):
        old, new = random.choice(numbers), random.choice(NUMBERS)
        return valid[: old.start()] + (new.encode() if is_binary else new) + valid[old.end() :]
    pieces = st.sampled_from([*NUMBERS, *MARKS, *words])
    if is_binary:
        pieces = pieces.map(str.encode) | st.binary(min_size=1, max_size=4)
    for _ in range(draw(st.integers(1, 3))):
        start = random.randint(0, len(valid))
        head, tail = valid[:start], valid[start:]
        length, piece = draw(st.integers(0, 6)), draw(pieces)
        edits = [piece + tail[len(piece) :], piece + tail[length:], tail[length:], tail[:length] + tail, tail[:0]]
        valid = head + draw(st.sampled_from(edits))
    return valid


@st.composite
def damaged_archive(draw, valid):
    """With damaged bytes, which its checksums reveal, or packed again with one array or entry of its header changed."""
    part, random = draw(st.sampled_from(["header", "array", "bytes"])), draw(st.randoms(use_true_random=True))
    if part == "bytes":
        return _Archive(draw(damaged(valid)))
    arrays = dict(np.load(io.BytesIO(valid)))
    if part == "header":
        header = json.loads(arrays["header"].tobytes())
        parent, key = random.choice(list(_entries(header)))
        parent[key] = random.choice(JSON_VALUES)
        note(f"{key!r} becomes {parent[key]!r}")
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    else:
        name, change = random.choice(list(arrays)), random.choice(list(ARRAY_CHANGES))
        note(f"{name}: {change}")
        arrays[name] = ARRAY_CHANGES[change](np.atleast_1d(arrays[name]))
    np.savez(packed := io.BytesIO(), **arrays)
    return _Archive(packed.getvalue())


class _Archive(bytes):
    def __repr__(self):
        return f"<{len(self)} bytes>"


def _entries(node):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from _entries(node[key])


@contextmanager
def result_or_own_error():
    """Lets a refusal pass only if one of our ``raise`` statements made it, and not a library or a failed conversion."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (ValueError, NoEstimateError, ArgumentTypeError) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        is_ours = any(part.startswith("salem_") for part in Path(last.filename).parts)
        if not (is_ours and last.line.startswith("raise ")):
            raise
