// One team per pixel: from its distinct keys to the levels that are searched, without pile-ups, as
// `select` in _method/verdict.py.
#pragma once
#include "levels.cuh"

// The largest count between the lowest and the highest level.
__device__ inline u32 commonest_of(Row<Level> levels, u32 count) {
    u32 own = 0;
#pragma unroll 1
    for (u32 i = threadIdx.x + 1; i + 1 < count; i += blockDim.x)
        own = most(own, levels[i + 1].below - levels[i].below);
    return team_most(own);
}

// How many of the lowest and of the highest samples are pile-ups.
struct Piles {
    u32 low, high;
};

__device__ inline u32 least_pile(u32 usual) {
    return most<u32>(PILEUP_COUNT, PILEUP_RATIO * usual);
}

__device__ inline Piles piles_of(Row<Level> levels, u32 count) {
    const u32 low = levels[1].below, high = levels[count].below - levels[count - 1].below;
    const u32 enough = least_pile(count > 2 ? commonest_of(levels, count) : least(low, high));
    return {low >= enough ? low : 0, high >= enough ? high : 0};
}

// A pile-up is one level, but that can be several values.
template <class Key>
__device__ inline Values<Key> without(const Values<Key>& values, Piles piles) {
    const u32 end = values.below[values.count] - piles.high;
    u32 under = 0, over = 0;
#pragma unroll 1
    for (u32 i = threadIdx.x; i < values.count; i += blockDim.x) {
        under += values.below[i] < piles.low;
        over += values.below[i] >= end;
    }
    under = team_sum(under);
    return {values.keys + under, values.below + under, values.count - under - team_sum(over)};
}

struct Powers {
    u64 sum, squares_low, squares_high;
};

// Note what the search and the report need of the levels.
__device__ inline void describe(const Batch& batch, Pixel& state, const Ladder& ladder,
                                Row<Level> levels) {
    u64 asymptote = 0;
    u32 gap = ~0u;
#pragma unroll 1
    for (u32 i = threadIdx.x; i < ladder.count; i += blockDim.x) {
        asymptote += __ldg(batch.gains + (levels[i + 1].below - levels[i].below));
        gap = least(gap, levels[i + 1].level - levels[i].level);  // the end mark is beyond any gap
    }
    asymptote = team_sum(asymptote), gap = most(1u, team_least(gap));
    if (threadIdx.x == 0) {
        state.distinct = ladder.count, state.top = levels[ladder.count - 1].level;
        state.asymptote = Fixed(asymptote), state.gap = gap, state.step = ladder.step(gap);
        state.lattice = ladder.uniform ? state.top : 0;
        state.last = least(batch.max_bins, most(1u, (state.top - 1) / gap));
    }
    Powers own = {};
#pragma unroll 1
    for (u32 i = threadIdx.x; i < ladder.count; i += blockDim.x) {
        const u64 samples = levels[i + 1].below - levels[i].below, level = levels[i].level;
        own.sum += samples * level;
        own.squares_low += samples * u32(level * level);
        own.squares_high += samples * (level * level >> 32);
    }
    own = team_reduce(own, [](Powers a, Powers b) {
        return Powers{a.sum + b.sum, a.squares_low + b.squares_low,
                      a.squares_high + b.squares_high};
    });
    if (threadIdx.x) return;
    state.sum = own.sum, state.squares_low = own.squares_low, state.squares_high = own.squares_high;
}

template <class Key>
__device__ inline void select_samples(const Batch& batch, u32 pixel) {
    Pixel& state = batch.states[pixel];
    if (state.flag != FLAG_RESOLVED) return;
    Values<Key> values = {row_of(batch, reinterpret_cast<Key*>(batch.values), pixel),
                          row_of(batch, batch.below, pixel), state.distinct};
    Row<Level> levels = row_of(batch, batch.levels, pixel);
#pragma unroll 1
    for (bool final = batch.keep_pileups;; final = true) {
        const Ladder ladder = batch.real_keys ? real_levels({batch, pixel, final}, values, levels)
                                              : integer_levels(values, levels);
        const u32 size = values.below[values.count] - values.below[0];
        if (threadIdx.x == 0) levels[ladder.count] = {~0u, size};
        team_sync();
        const Piles piles = final ? Piles{} : piles_of(levels, ladder.count);
        const u32 left = size - piles.low - piles.high;
        if (left == size) {
            if (threadIdx.x == 0) {
                state.first = values.below.start - levels.start;
                state.values = values.count;
            }
            return describe(batch, state, ladder, levels);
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
