// L(M) for up to CHUNK_BINS consecutive bin counts of one pixel, spread over a block's threads.
#pragma once
#include "bins.cuh"

static __shared__ Fixed curve[CHUNK_BINS];

// Issue slots per turn of each inner loop. They choose the quickest, and never change a result.
constexpr u32 EDGE_COST = 7, PAIR_COST = 5, GUIDE_COST = 30, WALK_COST = 11;

struct Sweep {
    const Batch& batch;
    const Level* levels;
    u64 asymptote;
    u32 size, distinct, top;
    u32 first, last;
};

// D(N, M) = ln M + ln(M + 2) + ... + ln(M + 2N - 2) - N ln M.
__device__ inline u64 penalty(const Batch& batch, u32 size, u32 bins) {
    const u64* sums = (bins % 2 ? batch.gains : batch.even_sums) + bins / 2;
    const u64 tail = (u64(size) * __ldg(batch.log_tails + bins) + (1u << 31)) >> 32;
    return __ldg(sums + size) - __ldg(sums) - size * __ldg(batch.logs + bins) - tail;
}

// The lanes of a warp take neighbouring M, which cost alike and read nearby words. Every other
// round runs backwards, so that the warp with the dearest M of one has the cheapest of the next.
template <class Sum>
__device__ inline void fill_curve(const Sweep& sweep, Sum sum) {
    const u32 count = sweep.last - sweep.first + 1;
    u32 place = threadIdx.x;
#pragma unroll 1
    for (u32 done = 0; done < count; done += blockDim.x, place = blockDim.x - 1 - place) {
        if (done + place >= count) continue;
        const u32 bins = sweep.last - done - place;
        const u64 gained = bins > sweep.top ? sweep.asymptote : sum(bins);
        curve[bins - sweep.first] = Fixed(gained - penalty(sweep.batch, sweep.size, bins));
    }
    __syncthreads();
}

// table[g] = entry(i) for the first level i at or above g << shift.
template <class Entry>
__device__ inline void tabulate(const Sweep& sweep, u32* table, u32 shift, Entry entry) {
    for (u32 i = threadIdx.x; i < sweep.distinct; i += blockDim.x) {
        const u32 value = entry(i), end = sweep.levels[i].level >> shift;
#pragma unroll 1
        for (u32 g = i ? (sweep.levels[i - 1].level >> shift) + 1 : 0; g <= end; ++g)
            table[g] = value;
    }
    __syncthreads();
}

__device__ inline void sweep_by_edges(const Sweep& sweep, bool with_pairs) {
    const u64* gains = sweep.batch.gains;
    const u32 top = sweep.top;
    u32* below = reinterpret_cast<u32*>(pool);
    u64* joined = pool + top / 2 + 1;
    tabulate(sweep, below, 0, [&](u32 i) { return sweep.levels[i].below; });
    const auto gain_of_joining = [gains](u32 start, u32 middle, u32 end) {
        return __ldg(gains + (end - start)) - __ldg(gains + (middle - start)) -
               __ldg(gains + (end - middle));
    };
    u64 unpaired = 0;
    if (with_pairs) {
        for (u32 q = threadIdx.x; q + 2 < top; q += blockDim.x)
            joined[q] = gain_of_joining(below[q], below[q + 1], below[q + 2]);
        unpaired = sweep.asymptote + gain_of_joining(below[top - 1], below[top], sweep.size);
        __syncthreads();
    }
    fill_curve(sweep, [&](u32 bins) {
        return with_pairs && 2 * bins > top ? unpaired + sum_of_pairs(joined, top, bins)
                                            : sum_by_edges(gains, below, top, sweep.size, bins);
    });
}

__device__ inline void sweep_by_guide(const Sweep& sweep) {
    u32* guide = reinterpret_cast<u32*>(pool);
    const u32 shift = 32 - __clz(sweep.top / (sweep.batch.pool_bytes / 4));
    tabulate(sweep, guide, shift, [](u32 i) { return i; });
    fill_curve(sweep, [&](u32 bins) {
        return sum_by_guide(sweep.batch.gains, sweep.levels, guide, shift, sweep.top, sweep.size,
                            bins);
    });
}

// A level further than K/M from both its neighbours has a bin to itself, at this M and all above.
// Only the others are walked, from shared memory if they fit there.
__device__ inline void sweep_by_walking(const Sweep& sweep) {
    const u64* gains = sweep.batch.gains;
    const Level* levels = sweep.levels;
    const u32 top = sweep.top, reach = top / sweep.first;
    const auto stop_at = [=](u32 i) {
        return Stop{2 * least(levels[i].level, top - 1), levels[i + 1].below - levels[i].below};
    };
    const auto crowded = [=](u32 i) {
        const u32 level = levels[i].level;
        return levels[i + 1].level - level <= reach || (i && level - levels[i - 1].level <= reach);
    };
    const Part part = own_part(sweep.distinct);
    u32 own = 0, count;
    for (u32 i = part.begin; i < part.end; ++i) own += crowded(i);
    u32 at = block_scan(own, count);
    if (count > sweep.batch.pool_bytes / sizeof(Stop))
        return fill_curve(sweep, [&](u32 bins) {
            return sum_by_walking(gains, stop_at, sweep.distinct, top, bins);
        });
    Stop* stops = reinterpret_cast<Stop*>(pool);
    u64 alone = 0;
    for (u32 i = part.begin; i < part.end; ++i) {
        if (crowded(i)) stops[at++] = stop_at(i);
        else alone += __ldg(gains + stop_at(i).samples);
    }
    alone = block_sum(alone);
    fill_curve(sweep, [&](u32 bins) {
        return alone + sum_by_walking(gains, [=](u32 i) { return stops[i]; }, count, top, bins);
    });
}

// Fill `curve` with L(first..last).
__device__ inline void sweep_chunk(const Batch& batch, u32 index, const Pixel& pixel, u32 first,
                                   u32 last) {
    const Sweep sweep = {batch,      levels_of(batch, index), u64(pixel.asymptote),
                         pixel.size, pixel.distinct,          pixel.top,
                         first,      last};
    const u32 top = pixel.top, middle = least(top, (first + last) / 2);
    const bool tabulated = top < batch.pool_bytes / 4;
    const bool with_pairs = top < batch.pool_bytes / 12 && 2 * last > top;
    const u32 by_bins = !tabulated                       ? GUIDE_COST * middle
                        : with_pairs && 2 * middle > top ? PAIR_COST * (top - middle)
                                                         : EDGE_COST * middle;
    if (WALK_COST * pixel.distinct < by_bins) sweep_by_walking(sweep);
    else if (tabulated) sweep_by_edges(sweep, with_pairs);
    else sweep_by_guide(sweep);
}
