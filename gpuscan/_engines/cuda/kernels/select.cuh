// One block per pixel: from its keys to the levels that are searched, or to a verdict that needs no
// search, as `select` in _method/verdict.py.
#pragma once
#include "levels.cuh"
#include "tally.cuh"

struct Census {
    u64 asymptote, sum, squares_low, squares_high;
    u32 gap, commonest;  // the largest count between the lowest and the highest level
};

__device__ inline Census census_of(const Batch& batch, const Level* levels, u32 count) {
    Census own = {0, 0, 0, 0, ~0u, 0};
    for (u32 i = threadIdx.x; i < count; i += blockDim.x) {
        const Level here = levels[i], next = levels[i + 1];
        const u32 samples = next.below - here.below;
        const u64 square = u64(here.level) * here.level;
        own.asymptote += __ldg(batch.gains + samples);
        own.sum += u64(samples) * here.level;
        own.squares_low += u64(samples) * u32(square);
        own.squares_high += u64(samples) * u32(square >> 32);
        own.gap = least(own.gap, next.level - here.level);  // the end mark is beyond any gap
        if (i > 0 && i + 1 < count) own.commonest = most(own.commonest, samples);
    }
    return block_reduce(own, [](Census a, Census b) {
        return Census{a.asymptote + b.asymptote,     a.sum + b.sum,
                      a.squares_low + b.squares_low, a.squares_high + b.squares_high,
                      least(a.gap, b.gap),           most(a.commonest, b.commonest)};
    });
}

// How many of the lowest and of the highest samples are pile-ups.
struct Piles {
    u32 low, high;
};

__device__ inline Piles piles_of(const Level* levels, u32 count, u32 commonest) {
    const u32 low = levels[1].below, high = levels[count].below - levels[count - 1].below;
    const u32 usual = count > 2 ? commonest : least(low, high);
    const u32 enough = most<u32>(PILEUP_COUNT, PILEUP_RATIO * usual);
    return {low >= enough ? low : 0, high >= enough ? high : 0};
}

// A pile-up is one level, but that can be several values.
template <class Key>
__device__ inline Values<Key> without(const Values<Key>& values, Piles piles) {
    const u32 end = values.below[values.count] - piles.high;
    u32 under = 0, over = 0;
    for (u32 i = threadIdx.x; i < values.count; i += blockDim.x) {
        under += values.below[i] < piles.low;
        over += values.below[i] >= end;
    }
    under = block_sum(under);
    return {values.keys + under, values.below + under, values.count - under - block_sum(over)};
}

__device__ inline void set_aside(const Batch& batch, u32 flag, u32 n_valid, u32 n_piled) {
    if (threadIdx.x) return;
    Pixel pixel = {};
    pixel.flag = flag;
    pixel.n_valid = n_valid;
    pixel.size = n_valid - n_piled;
    batch.states[blockIdx.x] = pixel;
}

__device__ inline void keep(const Batch& batch, const Ladder& ladder, const Census& census,
                            const Level* levels, u32 n_valid) {
    if (threadIdx.x) return;
    const u32 top = levels[ladder.count - 1].level, gap = most(1u, census.gap);
    const u32 last = least(batch.max_bins, most(1u, (top - 1) / gap));
    batch.states[blockIdx.x] = {
        Fixed(census.asymptote), 0, census.sum, census.squares_low, census.squares_high,
        ladder.step(gap), FLAG_RESOLVED, n_valid, levels[ladder.count].below, ladder.count,
        top, gap, last, 0};
}

template <class Key>
__device__ inline Values<Key> tally(const Batch& batch, const Series<Key>& series,
                                    Extent<Key> extent, u64* spill) {
    u32* below = batch.below + u64(blockIdx.x) * (batch.samples + 1);
    u32 count;
    if (!real_keys(batch) && extent.high - extent.low < batch.pool_bytes / sizeof(u32))
        count = tally_by_counting(series, extent, below);
    else if (batch.samples <= batch.pool_bytes / sizeof(Key))
        count = tally_by_sorting(series, extent.valid, reinterpret_cast<Key*>(pool), below);
    else
        count = tally_by_sorting(series, extent.valid, reinterpret_cast<Key*>(spill), below);
    if (threadIdx.x == 0) below[count] = extent.valid;
    __syncthreads();
    return {series.keys, below, count};
}

template <class Key>
__device__ inline void select_samples(const Batch& batch) {
    const u64 row = u64(blockIdx.x) * batch.samples;
    const bool real = real_keys(batch);
    const Series<Key> series = {reinterpret_cast<Key*>(batch.keys) + row, batch.samples,
                                real || batch.has_missing, Key(real ? ~0ull : batch.missing)};
    const Extent<Key> extent = extent_of(series);
    const u32 n_valid = extent.valid;
    if (n_valid < batch.min_samples)
        return set_aside(batch, n_valid ? FLAG_TOO_FEW_SAMPLES : FLAG_NO_DATA, n_valid, 0);
    if (extent.low == extent.high) return set_aside(batch, FLAG_CONSTANT, n_valid, 0);

    u64* spill = batch.spill ? batch.spill + row : nullptr;
    Values<Key> values = tally(batch, series, extent, spill);
    const bool fits = values.count <= batch.pool_bytes / sizeof(double);
    double* where = reinterpret_cast<double*>(fits ? pool : spill);
    Level* levels = levels_of(batch, blockIdx.x);
    for (bool final = batch.keep_pileups;; final = true) {
        const Ladder ladder = real ? real_levels(values, has_step(batch), where, levels)
                                   : integer_levels(values, levels);
        if (threadIdx.x == 0)
            levels[ladder.count] = {~0u, values.below[values.count] - values.below[0]};
        __syncthreads();
        const Census census = census_of(batch, levels, ladder.count);
        const Piles piles = final ? Piles{} : piles_of(levels, ladder.count, census.commonest);
        const u32 n_piled = piles.low + piles.high;
        if (n_piled == 0) return keep(batch, ladder, census, levels, n_valid);
        values = without(values, piles);
        if (n_valid - n_piled < batch.min_samples || values.count < 2)
            return set_aside(batch, FLAG_SATURATED, n_valid, n_piled);
    }
}

KERNEL(3) select_narrow(const Batch batch) {
    select_samples<u32>(batch);
}

KERNEL(3) select_wide(const Batch batch) {
    select_samples<u64>(batch);
}
