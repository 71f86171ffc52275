// One thread for each queued chunk of a pixel with many ties and no tables. It rules the chunk out
// by the bound of _engines/cpu/cuts.py: the highest sum of T over any cut into bins as narrow.
#pragma once
#include "search.cuh"

constexpr u32 RING = 16;
constexpr u32 GROUPS_PER_BIN = RING - 2;  // so that the ring holds every group within a bin's reach
constexpr u32 MOST_CUT = 1 << 16;         // values and bins, which bounds a launch

// Ties must put the peak far ahead, as the bound is too high by a nat or so for each bin.
__device__ inline bool repays_cuts(const Batch& batch, const Pixel& pixel) {
    return !has_tables(batch, pixel.top) && pixel.size - pixel.distinct > LEAST_TIES_TO_CUT &&
           pixel.distinct <= MOST_CUT;
}

// No S(M) of the sweep exceeds this. Each thread has a column of both rings in the pool.
__device__ inline u64 bound_by_cuts(const Sweep& sweep) {
    const Row<Level> levels = sweep.levels();
    u64* sums = pool<u64>(sweep.batch);
    u32* starts = reinterpret_cast<u32*>(sums + RING * blockDim.x);
    const auto at = [](u32 group) { return group % RING * blockDim.x + threadIdx.x; };
    const u32 width = sweep.top / sweep.first;
    u32 group = 0;
    sums[at(0)] = starts[at(0)] = 0;
#pragma unroll 1
    for (u32 end = 0, farthest = 0; end < sweep.distinct; ++group) {
        const u32 low = levels[end].level;
        while (levels[end].level - low <= width / GROUPS_PER_BIN) ++end;
        while (farthest < group && low - levels[starts[at(farthest + 1)] - 1].level > width)
            ++farthest;
        u64 best = 0;
#pragma unroll 1
        for (u32 opening = farthest; opening <= group; ++opening) {
            COUNT(cuts);
            const u32 samples = levels[end].below - levels[starts[at(opening)]].below;
            best = most(best, sums[at(opening)] + __ldg(sweep.batch.gains + samples));
        }
        sums[at(group + 1)] = best, starts[at(group + 1)] = end;
    }
    return sums[at(group)] + 2 * sweep.distinct;  // each T is rounded by under a unit
}

KERNEL(4) bound_cuts(const Batch batch) {
    const u32 index = blockIdx.x * blockDim.x + threadIdx.x;
    if (index >= batch.queue->chunks) return;
    Chunk& chunk = batch.chunks[index];
    const Pixel& pixel = batch.states[chunk.pixel];
    const Sweep sweep = sweep_of(batch, chunk);
    if (sweep.first == 1 || sweep.first > MOST_CUT || !repays_cuts(batch, pixel)) return;
    // D falls as M grows.
    const Fixed bound = Fixed(bound_by_cuts(sweep) - penalty(batch, sweep.size, sweep.last));
    chunk.tied = bound < pixel.peak - batch.tie;
}
