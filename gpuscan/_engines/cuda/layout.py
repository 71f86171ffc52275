"""The structs of kernels/batch.cuh as the host sees them. A test holds both sides together."""

import numpy as np

TABLES = ("gains", "even_sums", "logs", "log_tails", "in_cell", "odd", "powers_of_ten")
POINTERS = (
    *("raw", "sample_offsets", "pixel_offsets", "doubts", "masks"),
    *("keys", "values", "below", "levels", "reals", "places", "ranks", "reaches", "states"),
    *("queue", "queued", "chunks", "open", "figures"),
    *TABLES,
)
_WORDS = (
    *("has_missing", "mask_count", "item_bytes", "is_signed", "is_float"),
    *("unpack", "repack", "reverse", "key_bytes", "real_keys", "time_first"),
    *("samples", "pixels", "room", "tile"),
    *("max_bins", "min_samples", "keep_pileups", "exhaustive", "curves"),
    *("budget", "resident", "pool_bytes", "stage"),
)

BATCH = np.dtype(
    [
        *((name, np.uint64) for name in POINTERS),
        ("unit", np.float64),
        ("tie", np.int64),
        *((name, np.float64) for name in ("step", "least_margin", "scale", "offset", "zero")),
        ("missing", np.uint64),
        *((name, np.uint32) for name in _WORDS),
    ],
    align=True,
)
"""The one argument of every kernel, passed by value."""

_COUNTS = "pixels", "chunks", "screened", "open", "taken", "slices", "stalled"
QUEUE = np.dtype([(name, np.uint32) for name in _COUNTS])
"""How far the long searches have come."""

SIZE_OF = {"Level": 8, "Pixel": 112, "Reach": 88, "Chunk": 16, "Queued": 8, "Notes": 560}
"""The structs that the host only allocates."""
