// One team per pixel: from its distinct keys to the levels that are searched, without pile-ups, as
// `select` in _method/verdict.py.
#pragma once
#include "levels.cuh"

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
    return team_reduce(own, [](Census a, Census b) {
        return Census{a.asymptote + b.asymptote,     a.sum + b.sum,
                      a.squares_low + b.squares_low, a.squares_high + b.squares_high,
                      least(a.gap, b.gap),           most(a.commonest, b.commonest)};
    });
}

// How many of the lowest and of the highest samples are pile-ups.
struct Piles {
    u32 low, high;
};

__device__ inline u32 least_pile(u32 usual) {
    return most<u32>(PILEUP_COUNT, PILEUP_RATIO * usual);
}

__device__ inline Piles piles_of(const Level* levels, u32 count, u32 commonest) {
    const u32 low = levels[1].below, high = levels[count].below - levels[count - 1].below;
    const u32 enough = least_pile(count > 2 ? commonest : least(low, high));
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
    under = team_sum(under);
    return {values.keys + under, values.below + under, values.count - under - team_sum(over)};
}

__device__ inline void keep(const Batch& batch, Pixel& state, const Ladder& ladder,
                            const Census& census, const Level* levels) {
    state.asymptote = Fixed(census.asymptote), state.sum = census.sum;
    state.squares_low = census.squares_low, state.squares_high = census.squares_high;
    state.distinct = ladder.count, state.top = levels[ladder.count - 1].level;
    state.lattice = ladder.uniform ? state.top : 0;
    state.gap = most(1u, census.gap), state.step = ladder.step(state.gap);
    state.last = least(batch.max_bins, most(1u, (state.top - 1) / state.gap));
}

template <class Key>
__device__ inline void select_samples(const Batch& batch, u32 pixel) {
    Pixel& state = batch.states[pixel];
    if (state.flag != FLAG_RESOLVED) return;
    Values<Key> values = {row_of(batch, reinterpret_cast<Key*>(batch.values), pixel),
                          row_of(batch, batch.below, pixel), state.distinct};
    double* where = room_for_positions(batch, pixel, values.count);
    Level* levels = row_of(batch, batch.levels, pixel);
    for (bool final = batch.keep_pileups;; final = true) {
        const Hunt hunt = {batch, pixel, final};
        const Ladder ladder = batch.real_keys ? real_levels(hunt, values, where, levels)
                                              : integer_levels(values, levels);
        const u32 size = values.below[values.count] - values.below[0];
        if (threadIdx.x == 0) levels[ladder.count] = {~0u, size};
        team_sync();
        const Census census = census_of(batch, levels, ladder.count);
        const Piles piles = final ? Piles{} : piles_of(levels, ladder.count, census.commonest);
        const u32 left = size - piles.low - piles.high;
        if (left == size) {
            if (threadIdx.x) return;
            state.first = u32(values.below - row_of(batch, batch.below, pixel));
            state.values = values.count;
            return keep(batch, state, ladder, census, levels);
        }
        values = without(values, piles);
        const bool saturated = left < batch.min_samples || values.count < 2;
        if (threadIdx.x == 0)
            state.size = left, state.flag = saturated ? FLAG_SATURATED : FLAG_RESOLVED;
        if (saturated) return;
    }
}

KERNEL(4) select_levels(const Batch batch) {
    if (team_index() >= batch.pixels) return;
    if (batch.key_bytes == 8) select_samples<u64>(batch, team_index());
    else select_samples<u32>(batch, team_index());
}
