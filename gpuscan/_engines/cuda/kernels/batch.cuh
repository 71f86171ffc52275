// What the kernels share with one another and with the launch code, whose side is layout.py.
// Names in capitals that are not defined in these files come from the method, through program.py.
#pragma once

// `blocks` sets the budget of registers on an A100 or H100: 64 a thread for four, 48 for five and 40
// for six, which fill 75% of it. Each kernel has the most at which it spills none. With no budget,
// the compiler saves registers by recomputing invariants inside the inner loops. Other devices hold
// fewer threads, and three blocks are 75% of a T4's.
#define KERNEL_OF(blocks) extern "C" __global__ void __launch_bounds__(MOST_THREADS, blocks)
#if __CUDA_ARCH__ == 800 || __CUDA_ARCH__ == 900
#define KERNEL(blocks) KERNEL_OF(blocks)
#elif __CUDA_ARCH__ == 750
#define KERNEL(blocks) KERNEL_OF(3)
#else
#define KERNEL(blocks) KERNEL_OF(blocks > 4 ? 4 : 3)
#endif

// The emulator counts the turns of inner loops.
#ifndef COUNT
#define COUNT(what)
#endif

using u8 = unsigned char;
using u16 = unsigned short;
using u32 = unsigned int;
using u64 = unsigned long long;
using i64 = long long;

// A log posterior in units of Batch::unit. Sums of these are exact in any order. Partial sums are
// held as u64 and may wrap around.
using Fixed = i64;

// One level of a pixel, and how many samples lie below it. A list ends with {~0, N}.
struct alignas(8) Level {
    u32 level, below;
};

// What is known of a pixel between kernels.
struct Pixel {
    Fixed asymptote, peak;
    u64 sum, squares_low, squares_high;  // of the samples' levels, and of their squares' halves
    double step;
    u32 flag;  // FLAG_RESOLVED for every pixel that is searched, until `report` decides
    u32 n_valid, size, distinct;
    u32 top, gap;  // K, and the smallest gap in levels
    u32 last;      // the largest candidate for M
    u32 best_bins;
    u32 first, values;  // which of its distinct keys are judged
    u32 lattice;        // K if its levels are evenly spaced, else 0
    u32 stalled;        // whether a search for its lattice ran out of budget in this round
    u32 cursors[3];     // how far each of those has come: see find_lattice
};

// In a later round, the flag of a pixel whose record is made already.
constexpr u32 DELIVERED = 256;

// A pixel's values within reach, and the coarsest step found in them so far. Lengths are in places.
struct Reach {
    double unit, mean, sigma;
    double error, step, share;
    double entry;  // the distance between a table's entries, or 0
    u32 first, distinct, size, top, on_lattice;
    u32 cause, repeats;  // whether one value makes most of the ties
    u32 largest;         // count of any value
};

// CHUNK_BINS consecutive bin counts of a pixel in the long search. `bins` is one of them: the
// best, once `peak` is known.
struct Chunk {
    Fixed peak;
    u32 pixel;
    u32 bins : 31;
    u32 tied : 1;  // whether another ties with the peak; with no peak yet, that all are ruled out
};

// Where a queued pixel's chunks are.
struct Queued {
    u32 start, count;
};

struct Queue {
    u32 pixels, chunks, screened;  // queued by search_first; chunks claimed by screen
    u32 open, taken;               // chunks that screen left; those claimed by search_rest
    u32 slices, stalled;           // of the budget, spent on lattices; pixels that need more
};

__device__ inline double not_a_number() { return __longlong_as_double(0x7ff8ll << 48); }

// One record of the result, with the fields of _core/figures.py. The pixel's curve follows it.
struct Figures {
    FIGURE_FIELDS
};

// Keys that are masked, both ends included.
struct Mask {
    u64 low, high;
};

// The one argument of every kernel.
struct Batch {
    const u8* raw;  // the block as the host held it, or the user's own array on the device

    // For the user's own array only; see _core/resident.py.
    const i64* sample_offsets;  // [samples], in items
    const i64* pixel_offsets;   // [pixels]
    u32* doubts;                // [pixels]: not 0 if a sample cannot be converted

    const Mask* masks;  // [mask_count]

    u8* keys;        // [pixels][samples] of key_bytes each
    u8* values;      // [pixels][room] of u32 or u64: the distinct keys
    u32* below;      // [pixels][room]
    Level* levels;   // [pixels][room]
    double* reals;   // [pixels][room]: the values within reach, unless they are whole numbers
    double* places;  // [pixels][room]: their places; before that, positions that outgrow the pool
    u32* ranks;      // [pixels][room]: the samples below each
    Reach* reaches;  // [pixels]
    Pixel* states;   // [pixels]
    Queue* queue;
    Queued* queued;  // [pixels]
    Chunk* chunks;
    u32* open;    // the chunks that screen left
    u8* figures;  // [pixels] of Figures and a curve

    const u64* gains;      // [n]: ln 1 + ln 3 + ... + ln(2n - 1), which is T(n)
    const u64* even_sums;  // [n]: ln 2 + ln 4 + ... + ln(2n - 2)
    const u64* logs;       // [M]: ln M
    const u32* log_tails;  // [M]: the next 32 bits of ln M
    const u32* in_cell;    // see _method/edges.py
    const u32* odd;        // [interval][CHUNK_BINS / 32]: bit M - 1 says whether its bin is odd
    const double* powers_of_ten;
    double unit;
    Fixed tie;

    double step;  // 0 for none
    double least_margin;
    double scale, offset, zero;  // of the packing, and the largest value that stands for 0
    u64 missing;                 // the key of a missing sample
    u32 has_missing, mask_count;
    u32 item_bytes, is_signed, is_float;
    u32 unpack, repack, reverse;  // what gather does to samples
    u32 key_bytes, real_keys;
    u32 time_first;
    u32 samples, pixels;
    u32 room;  // for a pixel's distinct values, and an end mark
    u32 tile;  // keys sorted at a time by sort_long; 0 if tally does the sorting
    u32 max_bins, min_samples, keep_pileups, exhaustive, curves;
    u32 budget;      // instructions after which a warp stops a search
    u32 resident;    // threads that the device runs at once, at most
    u32 pool_bytes;  // a team's shared memory in this launch
    u32 stage;       // which part of its kernel's work this launch does
};

__device__ inline bool has_step(const Batch& batch) { return __double_as_longlong(batch.step); }

__device__ inline bool is_whole(const Batch& batch) { return !batch.real_keys || has_step(batch); }

// One pixel's part of a buffer. All of its rows share one register, where a pointer takes two each.
template <class T>
struct Row {
    T* rows;
    u32 start;

    __device__ T& operator[](u32 i) const { return rows[start + i]; }
    __device__ Row operator+(u32 i) const { return {rows, start + i}; }
};

template <class T>
__device__ inline Row<T> row_of(const Batch& batch, T* rows, u32 pixel) {
    return {rows, pixel * batch.room};
}

__device__ inline Figures* figures_of(const Batch& batch, u32 pixel) {
    const u64 record = sizeof(Figures) + sizeof(double) * batch.curves;
    return reinterpret_cast<Figures*>(batch.figures + pixel * record);
}
