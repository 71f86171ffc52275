"""The structs of kernels/batch.cuh as the host sees them. A test holds both sides together."""

import numpy as np

POINTERS = (
    *("raw", "keys", "spill", "below", "levels", "states", "queue", "queued", "chunks", "figures"),
    *("gains", "even_sums", "logs", "log_tails"),
)
_WORDS = (
    *("has_missing", "item_bytes", "is_signed", "is_float", "time_first", "samples", "pixels"),
    *("max_bins", "min_samples", "keep_pileups", "exhaustive", "curves", "pool_bytes"),
)

BATCH = np.dtype(
    [
        *((name, np.uint64) for name in POINTERS),
        ("unit", np.float64),
        ("tie", np.int64),
        ("step", np.float64),
        ("least_margin", np.float64),
        ("missing", np.uint64),
        *((name, np.uint32) for name in _WORDS),
    ],
    align=True,
)
"""The one argument of every kernel, passed by value."""

SIZE_OF = {"Level": 8, "Pixel": 80, "Chunk": 16, "Queue": 12}
"""The structs that the host only allocates."""
