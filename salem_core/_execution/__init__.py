"""Running work and keeping its results, whatever the work is.

Seeded chunks, the workers that run them, and the ``Runner`` that adds them up and resumes from a checkpoint; archives
that are written atomically; the one cache; the compiler of kernels; and the checks of common arguments.
"""

from salem_core._execution.arguments import check_count, check_positive, check_probability
from salem_core._execution.cache import memoize, reset_cache
from salem_core._execution.checkpoint import NOT_STORED, digest, storable
from salem_core._execution.chunks import Seed, child_seed, seed_sequence, seeded_chunks
from salem_core._execution.compile import kernel, lean_kernel
from salem_core._execution.disk_cache import cache_file, keep_in_cache
from salem_core._execution.files import (
    PathLike,
    archive_kind,
    atomic_write,
    check_writable,
    locked,
    read_archive,
    write_archive,
)
from salem_core._execution.keys import NoKeyError, describes, key_of
from salem_core._execution.progress import progress_bars, stage, tracked
from salem_core._execution.runner import Report, Runner, add
from salem_core._execution.workers import Workers, check_workers, map_tasks

__all__ = [
    "NOT_STORED",
    "NoKeyError",
    "PathLike",
    "Report",
    "Runner",
    "Seed",
    "Workers",
    "add",
    "archive_kind",
    "atomic_write",
    "cache_file",
    "check_count",
    "check_positive",
    "check_probability",
    "check_workers",
    "check_writable",
    "child_seed",
    "describes",
    "digest",
    "keep_in_cache",
    "kernel",
    "key_of",
    "lean_kernel",
    "locked",
    "map_tasks",
    "memoize",
    "progress_bars",
    "read_archive",
    "reset_cache",
    "seed_sequence",
    "seeded_chunks",
    "stage",
    "storable",
    "tracked",
    "write_archive",
]
