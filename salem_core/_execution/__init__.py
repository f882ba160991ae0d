"""Running work and keeping its results, whatever the work is.

Seeded chunks, the workers that run them, and the ``Runner`` that adds them up and resumes from a checkpoint; archives
that are written atomically; the one key and the one cache; the compiler of kernels; and the checks of common arguments.
"""

from salem_core._execution.arguments import check_count, check_positive, check_probability
from salem_core._execution.cache import memoize, reset_cache
from salem_core._execution.checkpoint import NOT_STORED, storable
from salem_core._execution.chunks import Seed, child_seed, seed_sequence, seeded_chunks
from salem_core._execution.compile import kernel, lean_kernel
from salem_core._execution.disk_cache import cache_file, keep_in_cache
from salem_core._execution.durations import duration
from salem_core._execution.files import (
    PathLike,
    archive_kind,
    atomic_write,
    check_writable,
    locked,
    read_archive,
    write_archive,
)
from salem_core._execution.foreign import foreign_code, is_foreign
from salem_core._execution.frozen import FrozenDict
from salem_core._execution.keys import NoKeyError, describes, key_of
from salem_core._execution.progress import (
    ProgressOption,
    announce,
    check_progress,
    count_shots,
    reporting,
    shots_stage,
    stage,
    tracked,
)
from salem_core._execution.released_keys import Rekeyed, released_digest
from salem_core._execution.runner import Report, Runner, add
from salem_core._execution.unpacking import NUMPY_FAULTS, TooLargeError, check_expansion, check_members
from salem_core._execution.workers import Workers, check_workers, map_tasks

__all__ = [
    "NOT_STORED",
    "NUMPY_FAULTS",
    "FrozenDict",
    "NoKeyError",
    "PathLike",
    "ProgressOption",
    "Rekeyed",
    "Report",
    "Runner",
    "Seed",
    "TooLargeError",
    "Workers",
    "add",
    "announce",
    "archive_kind",
    "atomic_write",
    "cache_file",
    "check_count",
    "check_expansion",
    "check_members",
    "check_positive",
    "check_probability",
    "check_progress",
    "check_workers",
    "check_writable",
    "child_seed",
    "count_shots",
    "describes",
    "duration",
    "foreign_code",
    "is_foreign",
    "keep_in_cache",
    "kernel",
    "key_of",
    "lean_kernel",
    "locked",
    "map_tasks",
    "memoize",
    "read_archive",
    "released_digest",
    "reporting",
    "reset_cache",
    "seed_sequence",
    "seeded_chunks",
    "shots_stage",
    "stage",
    "storable",
    "tracked",
    "write_archive",
]
