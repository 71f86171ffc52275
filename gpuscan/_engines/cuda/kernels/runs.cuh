// L(M) for M <= CHUNK_BINS from the rows of bits of _engines/cpu/runs.py, 32 samples at a time.
//
// Each lane finds at which of 32 M its sample shares a bin with the one before. Transposed, that
// gives each lane one M, and a run of n - 1 ones for each bin of n samples. So where the CPU engine
// has a bound, a warp has the same integer as the loops of bins.cuh.
#pragma once
#include "sweep.cuh"

// Instructions, as in sweep.cuh: to place a sample, and for 32 samples in eight runs at one M.
constexpr u32 PLACE_COST = 100, WORD_COST = 200;
constexpr u32 CELLS = 1 << 16;

// 2^16 * a level's interval + its place, as `_locate` in _engines/cpu/places.py.
__device__ inline u32 locate(const Sweep& sweep, u32 level, u64 scale) {
    const u32 cell = u32(level * scale >> 46), edge = __ldg(sweep.batch.in_cell + cell);
    const u32 less_one = edge >> 8 & 255;
    const bool passed = u64(edge & 255) * sweep.top <= u64(level) * (less_one + (less_one > 0));
    return (edge & -CELLS) + cell + (CELLS + 1) * passed;
}

// A sample's interval, and the last M whose bins are wider than the gap before it.
struct alignas(4) Sample {
    u16 interval, reach;
};

__device__ inline void place_samples(const Sweep& sweep, Sample* placed) {
    const u64 scale = ((1ull << 62) - 1) / sweep.top;
    const auto place_of = [&](u32 i) { return locate(sweep, sweep.levels()[i].level, scale); };
#pragma unroll 1
    for (u32 i = threadIdx.x; i < sweep.distinct; i += blockDim.x) {
        COUNT(places);
        const u32 place = place_of(i), gap = i ? (place - place_of(i - 1)) % CELLS : CELLS;
        const u32 start = sweep.levels()[i].below, end = sweep.levels()[i + 1].below;
        const u16 interval = place / CELLS;
        placed[start] = {interval, u16((CELLS - 1) / most(1u, gap))};
#pragma unroll 1
        for (u32 tie = start + 1; tie < end; ++tie) placed[tie] = {interval, CELLS - 1};
    }
}

// Bit j of lane i becomes bit i of lane j.
__device__ inline u32 transposed(u32 word) {
#pragma unroll
    for (u32 shift = WARP / 2; shift; shift /= 2) {
        const u32 other = __shfl_xor_sync(ALL_LANES, word, shift), low = ~0u / ((1 << shift) + 1);
        word = threadIdx.x & shift ? (word & ~low) | (other >> shift & low)
                                   : (word & low) | (other << shift & ~low);
    }
    return word;
}

// The sum of T(n) at M = before + lane + 1, by a whole warp.
__device__ inline u64 sum_by_runs(const Sweep& sweep, const Sample* placed, u32 before) {
    const u64* gains = sweep.batch.gains;
    const auto odd = [&](u32 i) {
        return __ldg(sweep.batch.odd + (placed[i].interval * (CHUNK_BINS / WARP) + before / WARP));
    };
    u64 sum = 0;
    u32 held = 0;  // samples in the bin that is still open
#pragma unroll 1
    for (u32 i = threadIdx.x % WARP; i - threadIdx.x % WARP < sweep.size; i += WARP) {
        COUNT(words);
        u32 shared = 0;
        if (i < sweep.size && placed[i].reach > before)
            shared = ~(odd(i) ^ odd(i - 1)) & ~0u >> (WARP - least(WARP, placed[i].reach - before));
        shared = transposed(shared);
        if (shared == ~0u) {
            held += WARP;
            continue;
        }
        sum += __ldg(gains + (held + __ffs(~shared) - 1));
        held = __clz(~shared) + 1;
        // Without the runs at either end, which go on in other words.
        u32 rest = (shared & (shared + 1)) << (held - 1);
#pragma unroll 1
        while (rest) {
            COUNT(runs);
            rest <<= __clz(rest);
            const u32 ones = __clz(~rest);
            sum += __ldg(gains + 1 + ones);
            rest <<= ones;
        }
    }
    return sum + __ldg(gains + held);
}

__device__ inline bool runs_are_quicker(const Sweep& chunk) {
    if (chunk.first > 1 || chunk.size > chunk.batch.pool_bytes / sizeof(Sample)) return false;
    const u32 words = (chunk.size + WARP - 1) / WARP, warps = (chunk.last + WARP - 1) / WARP;
    return words * WARP * (PLACE_COST + warps * WORD_COST) < cost_of(chunk) * CHUNK_BINS;
}

// As sweep_chunk, for a chunk that may be a pixel's first.
template <class Visit>
__device__ inline void sweep_any_chunk(const Sweep& chunk, Visit visit) {
    if (!runs_are_quicker(chunk)) return sweep_chunk(chunk, visit);
    place_samples(chunk, pool<Sample>(chunk.batch));
    team_sync();
#pragma unroll 1
    for (u32 before = threadIdx.x / WARP * WARP; before < chunk.last; before += blockDim.x) {
        const u64 gained = sum_by_runs(chunk, pool<Sample>(chunk.batch), before);
        const u32 bins = before + threadIdx.x % WARP + 1;
        if (bins <= chunk.last) visit(bins, Fixed(gained - penalty(chunk.batch, chunk.size, bins)));
    }
    team_sync();
}
