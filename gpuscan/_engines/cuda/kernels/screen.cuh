// The bound of _engines/cpu/pairs.py, for a whole chunk in one warp's registers.
//
// With T[a, b] the gain of levels a to b in one bin, give the pair a < b the weight
// T[a, b] - T[a + 1, b] - T[a, b - 1] + T[a + 1, b - 1]. Over the pairs within a bin this
// telescopes to the bin's T less its levels' own, and only pairs closer than K/M can share a bin.
// So rounding weights up, and counting a pair in doubt if its weight is positive, bounds L(M) from
// above.
#pragma once
#include "sweep.cuh"

constexpr u32 BINS_PER_LANE = CHUNK_BINS / WARP;
constexpr u32 PAIR_COST = 8;               // instructions for one pair at one M, listing included
constexpr u32 MOST_SCREEN_COST = 1 << 19;  // for all pairs at one M, since one warp does them all

// The last bin is closed, so for M < K the top level behaves as the one below it.
__device__ inline u32 level_at(const Sweep& sweep, u32 i) {
    return least(sweep.levels()[i].level, sweep.top - 1);
}

// Calls `meet(a, b, lanes)` in all lanes at once, until it returns false. `lanes` marks those whose
// pair is close, and every close pair is met once.
template <class Meet>
__device__ inline void for_close_pairs(const Sweep& sweep, Meet meet) {
    const u32 reach = (sweep.top - 1) / sweep.first;
#pragma unroll 1
    for (u32 a = threadIdx.x; a - threadIdx.x < sweep.distinct; a += WARP)
#pragma unroll 1
        for (u32 b = a + 1;; ++b) {
            const bool close =
                b < sweep.distinct && level_at(sweep, b) - level_at(sweep, a) <= reach;
            const u32 lanes = __ballot_sync(ALL_LANES, close);
            if (!lanes) break;
            if (!meet(a, b, lanes)) return;
        }
}

// How many close pairs there are, or some number above `limit`.
__device__ inline u32 count_pairs(const Sweep& sweep, u32 limit) {
    // Evenly spread levels would make about this many, and most data makes more.
    if (u64(sweep.distinct) * sweep.distinct > 2 * u64(limit) * sweep.first) return limit + 1;
    u32 count = 0;
    for_close_pairs(sweep, [&](u32, u32, u32 lanes) { return (count += __popc(lanes)) <= limit; });
    return count;
}

// The weights of all pairs add up to T(N) - A, which this shift brings under 2^31.
__device__ inline u32 weight_shift(const Sweep& sweep) {
    return 32 - __clz(u32((__ldg(sweep.batch.gains + sweep.size) - sweep.asymptote()) >> 31));
}

// Add to sums[k] the weights of the pairs that may share a bin at M = first + lane + 32k.
//
// In 2^-32 of a bin, a lies at M * place, which wraps as it should, or up to 2M before that. If b
// shares its bin, it does so with 1/K to spare; half of that is added, which keeps out a value on
// the next edge. A `distance` is in 2^-31 of the range, as a pair can be nearly two bins apart.
__device__ inline void sum_pairs(const Sweep& sweep, u32 (&sums)[BINS_PER_LANE]) {
    const u64 per_level = ~0ull / sweep.top;
    const u32 spare = u32(per_level >> 33), shift = weight_shift(sweep);
    for_close_pairs(sweep, [&](u32 a, u32 b, u32 lanes) {
        u32 own_place = 0, own_distance = 0, own_weight = 0;
        if (lanes >> threadIdx.x & 1) {
            const auto added_by_a = [&](u32 end) {
                const u64* gains = sweep.batch.gains + sweep.levels()[end].below;
                return __ldg(gains - sweep.levels()[a].below) -
                       __ldg(gains - sweep.levels()[a + 1].below);
            };
            own_weight = u32(most<Fixed>(0, added_by_a(b + 1) - added_by_a(b)) >> shift) + 1;
            own_place = u32(level_at(sweep, a) * per_level >> 32) + 2;
            own_distance = u32((level_at(sweep, b) - level_at(sweep, a)) * per_level >> 33);
            own_distance -= own_distance > 0;
        }
#pragma unroll 1
        for (; lanes; lanes &= lanes - 1) {
            const u32 lane = __ffs(lanes) - 1, weight = __shfl_sync(ALL_LANES, own_weight, lane);
            const u32 place = __shfl_sync(ALL_LANES, own_place, lane);
            const u32 distance = __shfl_sync(ALL_LANES, own_distance, lane);
#pragma unroll
            for (u32 k = 0; k < BINS_PER_LANE; ++k) {
                COUNT(pairs);
                const u32 bins = sweep.first + threadIdx.x + WARP * k;
                if (!distance || bins * distance <= ~(bins * place + spare) / 2) sums[k] += weight;
            }
        }
        return true;
    });
}

// L(M), by the whole warp: a lane whose level opens a bin looks for the bin's end.
__device__ inline Fixed evaluate(const Sweep& sweep, u32 bins) {
    const Slope slope(sweep.top, bins);
    const auto bin_of = [&](u32 i) { return slope.bin(2 * level_at(sweep, i)); };
    u64 sum = 0;
#pragma unroll 1
    for (u32 i = threadIdx.x; i < sweep.distinct; i += WARP) {
        COUNT(spot);
        const u32 bin = bin_of(i);
        if (i && bin_of(i - 1) == bin) continue;
        u32 end = i + 1;
        while (end < sweep.distinct && bin_of(end) == bin) ++end;
        sum += __ldg(sweep.batch.gains + (sweep.levels()[end].below - sweep.levels()[i].below));
    }
    return Fixed(team_sum(sum) - penalty(sweep.batch, sweep.size, bins));
}
