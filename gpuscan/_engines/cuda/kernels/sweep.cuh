// L(M) for up to CHUNK_BINS consecutive bin counts of one pixel, spread over a block's threads.
#pragma once
#include "bins.cuh"

static __shared__ Fixed curve[CHUNK_BINS];

// Instructions per turn of each inner loop. They choose the quickest, and never change a result.
constexpr u32 EDGE_COST = 8, DOUBLE_COST = 6, GUIDE_COST = 25, WALK_COST = 12;
constexpr u32 NARROW_PAIR_COST = 9, WIDE_PAIR_COST = 15;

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

__device__ inline void sweep_by_edges(const Sweep& sweep, bool with_doubles) {
    const u64* gains = sweep.batch.gains;
    const u32 top = sweep.top;
    u32* below = reinterpret_cast<u32*>(pool);
    u64* joined = pool + top / 2 + 1;
    tabulate(sweep, below, 0, [&](u32 i) { return sweep.levels[i].below; });
    const auto gain_of_joining = [gains](u32 start, u32 middle, u32 end) {
        return __ldg(gains + (end - start)) - __ldg(gains + (middle - start)) -
               __ldg(gains + (end - middle));
    };
    u64 singles = 0;
    if (with_doubles) {
        for (u32 q = threadIdx.x; q + 2 < top; q += blockDim.x)
            joined[q] = gain_of_joining(below[q], below[q + 1], below[q + 2]);
        singles = sweep.asymptote + gain_of_joining(below[top - 1], below[top], sweep.size);
        __syncthreads();
    }
    fill_curve(sweep, [&](u32 bins) {
        return with_doubles && 2 * bins > top ? singles + sum_by_doubles(joined, top, bins)
                                            : sum_by_edges(gains, below, top, sweep.size, bins);
    });
}

// The list of levels joins the guide in shared memory if it leaves half an entry for each.
__device__ inline void sweep_by_guide(const Sweep& sweep) {
    const u32 words = sweep.batch.pool_bytes / 4, listed = sweep.distinct + 1;
    const auto search = [&](const Level* levels, u32 taken_words) {
        u32* guide = reinterpret_cast<u32*>(pool) + taken_words;
        const u32 shift = 32 - __clz(sweep.top / (words - taken_words));
        tabulate(sweep, guide, shift, [](u32 i) { return i; });
        fill_curve(sweep, [&](u32 bins) {
            const u64* gains = sweep.batch.gains;
            return sum_by_guide(gains, levels, guide, shift, sweep.top, sweep.size, bins);
        });
    };
    if (5 * listed > 2 * words) return search(sweep.levels, 0);
    Level* copy = reinterpret_cast<Level*>(pool);
    for (u32 i = threadIdx.x; i < listed; i += blockDim.x) copy[i] = sweep.levels[i];
    search(copy, 2 * listed);
}

__device__ inline void sweep_by_walking(const Sweep& sweep) {
    const Level* levels = sweep.levels;
    const auto from_global = [=, top = sweep.top](u32 i) {
        return Stop{2 * least(levels[i].level, top - 1), levels[i + 1].below - levels[i].below};
    };
    const auto walk = [&](auto stop_at) {
        fill_curve(sweep, [&](u32 bins) {
            return sum_by_walking(sweep.batch.gains, stop_at, sweep.distinct, sweep.top, bins);
        });
    };
    if (sweep.distinct > sweep.batch.pool_bytes / sizeof(Stop)) return walk(from_global);
    Stop* stops = reinterpret_cast<Stop*>(pool);
    for (u32 i = threadIdx.x; i < sweep.distinct; i += blockDim.x) stops[i] = from_global(i);
    __syncthreads();
    walk([=](u32 i) { return stops[i]; });
}

// Levels as fractions of K, each high by at most two units in the last of 64 places.
struct Scale {
    u32 top;
    u64 whole, part;  // of 2^64 / K, the second in 2^-32

    __device__ Scale(u32 top) : top(top), whole(~0ull / top), part((-(whole * top) << 32) / top) {}

    template <class Fraction>
    __device__ Fraction fraction(u32 level) const {
        const u32 q = least(level, top - 1);
        const u64 wide = q * whole + (q * part >> 32) + 2;
        return Fraction(sizeof(Fraction) == 8 ? wide : (wide >> 32) + 1);
    }
};

// With T[a, b] the gain of levels a to b in one bin, give the pair a < b the weight
// T[a, b] - T[a + 1, b] - T[a, b - 1] + T[a + 1, b - 1]. Over the pairs within a bin this
// telescopes to the bin's T less its levels' own, and only pairs within K/M can share a bin.
// Returns false, having done nothing, if there are more such pairs than `most_pairs`.
template <class Fraction>
__device__ inline bool sweep_by_pairs(const Sweep& sweep, u32 most_pairs) {
    const u64* gains = sweep.batch.gains;
    const Level* levels = sweep.levels;
    const u32 reach = sweep.top / sweep.first;
    const auto close = [=](u32 a, u32 b) {
        return levels[b].level - levels[a].level <= reach && levels[b].level != ~0u;
    };
    most_pairs = least<u32>(most_pairs, sweep.batch.pool_bytes / sizeof(Pair<Fraction>));
    u32 own = 0, count;
    for (u32 a = threadIdx.x; a < sweep.distinct; a += blockDim.x)
        for (u32 b = a + 1; own <= most_pairs && close(a, b); ++b) ++own;
    u32 at = block_scan(own, count);
    if (count > most_pairs) return false;

    Pair<Fraction>* pairs = reinterpret_cast<Pair<Fraction>*>(pool);
    if (own) {
        const Scale scale(sweep.top);
        for (u32 a = threadIdx.x; a < sweep.distinct; a += blockDim.x)
            for (u32 b = a + 1; close(a, b); ++b) {
                const auto added_by_a = [=](u32 end) {
                    return __ldg(gains + (levels[end].below - levels[a].below)) -
                           __ldg(gains + (levels[end].below - levels[a + 1].below));
                };
                pairs[at++] = {scale.fraction<Fraction>(levels[a].level),
                               scale.fraction<Fraction>(levels[b].level),
                               added_by_a(b + 1) - added_by_a(b)};
            }
    }
    __syncthreads();
    fill_curve(sweep, [&](u32 bins) { return sweep.asymptote + sum_by_pairs(pairs, count, bins); });
    return true;
}

// Fill `curve` with L(first..last).
__device__ inline void sweep_chunk(const Batch& batch, u32 index, const Pixel& pixel, u32 first,
                                   u32 last) {
    const Sweep sweep = {batch,      levels_of(batch, index), u64(pixel.asymptote),
                         pixel.size, pixel.distinct,          pixel.top,
                         first,      last};
    const u32 top = pixel.top, middle = least(top, (first + last) / 2);
    const bool tabulated = top < batch.pool_bytes / 4;
    const bool with_doubles = top < batch.pool_bytes / 12 && 2 * last > top;
    const u32 by_bins = !tabulated                         ? GUIDE_COST * middle
                        : with_doubles && 2 * middle > top ? DOUBLE_COST * (top - middle)
                                                           : EDGE_COST * middle;
    const u32 by_levels = WALK_COST * pixel.distinct;
    const bool narrow = u64(top) * last <= 1u << 31;
    const u32 cheapest = least(by_bins, by_levels);
    const u32 most_pairs = narrow ? cheapest / NARROW_PAIR_COST : cheapest / WIDE_PAIR_COST;
    // Evenly spread levels would make this many pairs, and most data makes more.
    if (u64(pixel.distinct) * pixel.distinct < u64(most_pairs) * first) {
        if (narrow && sweep_by_pairs<u32>(sweep, most_pairs)) return;
        if (!narrow && sweep_by_pairs<u64>(sweep, most_pairs)) return;
    }
    if (by_levels < by_bins || (!tabulated && last > MOST_GUIDED_BINS)) sweep_by_walking(sweep);
    else if (tabulated) sweep_by_edges(sweep, with_doubles);
    else sweep_by_guide(sweep);
}
