// One team per pixel: its distinct keys, and how many samples lie below each. They are counted
// where the range is small or a long series has few, and else sorted.
#pragma once
#include "keys.cuh"
#include "sort.cuh"

template <class Key>
struct Series {
    const Batch& batch;
    u32 pixel;

    __device__ Key operator[](u32 i) const {
        const u32 bytes = sizeof(Key) == 8 ? 8 : least(4u, batch.key_bytes);
        return Key(load_bits(batch.keys, bytes, i64(pixel) * batch.samples + i));
    }
    __device__ bool valid(Key key) const { return !batch.has_missing || key != Key(batch.missing); }
};

template <class Key>
struct Extent {
    Key low, high;
    u32 valid;
};

template <class Key>
__device__ inline Extent<Key> extent_of(const Series<Key>& series) {
    Extent<Key> own = {Key(~Key(0)), 0, 0};
#pragma unroll 2
    for (u32 i = threadIdx.x; i < series.batch.samples; i += blockDim.x) {
        const Key key = series[i];
        if (series.valid(key)) own = {least(own.low, key), most(own.high, key), own.valid + 1};
    }
    return team_reduce(own, [](Extent<Key> a, Extent<Key> b) {
        return Extent<Key>{least(a.low, b.low), most(a.high, b.high), a.valid + b.valid};
    });
}

// One scan makes two sums: distinct keys in the upper half of a word, and samples in the lower.
constexpr u64 ONE_KEY = 1ull << 32;
constexpr u32 MOST_PROBES = 32;

// Append each key whose `tally_at` has ONE_KEY to the pixel's list, of which `listed` is the sum.
template <class Key, class KeyAt, class TallyAt>
__device__ inline u64 append(const Series<Key>& series, u64 listed, u32 count, KeyAt key_at,
                             TallyAt tally_at) {
    const Batch& batch = series.batch;
    const Part part = own_part(count);
    u64 own = 0, total;
#pragma unroll 1
    for (u32 i = part.begin; i < part.end; ++i) own += tally_at(i);
    u64 before = listed + team_scan(own, total);
#pragma unroll 1
    for (u32 i = part.begin; i < part.end; ++i) {
        const u64 tally = tally_at(i);
        if (tally >= ONE_KEY) {
            row_of(batch, reinterpret_cast<Key*>(batch.values), series.pixel)[before >> 32] =
                key_at(i);
            row_of(batch, batch.below, series.pixel)[before >> 32] = u32(before);
        }
        before += tally;
    }
    return listed + total;
}

// A long series of 16-bit keys takes a few passes, each over as many keys as the pool can count.
template <class Key>
__device__ inline u64 tally_by_counting(const Series<Key>& series, Key low, u32 range) {
    u32* counts = pool<u32>(series.batch);
    u64 listed = 0;
    for (u32 width; range; low += width, range -= width) {
        width = least(range, series.batch.pool_bytes / 4);
#pragma unroll 1
        for (u32 i = threadIdx.x; i < width; i += blockDim.x) counts[i] = 0;
        team_sync();
#pragma unroll 2
        for (u32 i = threadIdx.x; i < series.batch.samples; i += blockDim.x) {
            const Key key = series[i];
            if (series.valid(key) && key - low < width) atomicAdd(&counts[key - low], 1u);
        }
        team_sync();
        listed = append(
            series, listed, width, [=](u32 i) { return low + i; },
            [=](u32 i) { return counts[i] ? ONE_KEY + counts[i] : 0; });
        team_sync();
    }
    return listed;
}

// Gather the distinct keys in a hash table of `tile` slots, sort them, and count each sample at
// its own. Returns 0 if they fill more than half. No key may be all ones.
template <class Key>
__device__ inline u64 tally_few(const Series<Key>& series) {
    constexpr Key EMPTY = ~Key(0);
    const Batch& batch = series.batch;
    Key* keys = pool<Key>(batch);
#pragma unroll 1
    for (u32 i = threadIdx.x; i < batch.tile; i += blockDim.x) keys[i] = EMPTY;
    team_sync();
    u32 added = 0;
#pragma unroll 1
    for (u32 i = threadIdx.x; i < batch.samples && added < batch.tile; i += blockDim.x) {
        const Key key = series[i];
        const u32 slot = u32(key * 0x9e3779b97f4a7c15ull >> 32) >> (__clz(batch.tile) + 1);
        Key found = series.valid(key) ? ~key : key;
#pragma unroll 1
        for (u32 probe = 0; probe < MOST_PROBES && found != key; ++probe) {
            found = atomicCAS(keys + ((slot + probe) & (batch.tile - 1)), EMPTY, key);
            if (found == EMPTY) found = key, ++added;
        }
        if (found != key) added = batch.tile;
    }
    const u32 distinct = team_sum(added);
    if (distinct > batch.tile / 2) return 0;
    sort_keys(keys, batch.tile, true);
    u32* counts = reinterpret_cast<u32*>(keys + distinct);
#pragma unroll 1
    for (u32 i = threadIdx.x; i < distinct; i += blockDim.x) counts[i] = 0;
    team_sync();
#pragma unroll 1
    for (u32 i = threadIdx.x; i < batch.samples; i += blockDim.x) {
        const Key key = series[i];
        const u32 at = first_where({0, distinct}, [=](u32 j) { return keys[j] >= key; });
        if (series.valid(key)) atomicAdd(counts + at, 1u);
    }
    team_sync();
    return append(
        series, 0, distinct, [=](u32 i) { return keys[i]; },
        [=](u32 i) { return ONE_KEY + counts[i]; });
}

template <class Key>
__device__ inline u64 tally_sorted(const Series<Key>& series, const Key* sorted) {
    const auto tally_at = [&](u32 i) -> u64 {
        if (!series.valid(sorted[i])) return 0;
        return i == 0 || sorted[i] != sorted[i - 1] ? ONE_KEY + 1 : 1;
    };
    return append(series, 0, series.batch.samples, [=](u32 i) { return sorted[i]; }, tally_at);
}

template <class Key>
__device__ inline u64 tally_by_sorting(const Series<Key>& series) {
    Key* keys = pool<Key>(series.batch);
#pragma unroll 2
    for (u32 i = threadIdx.x; i < series.batch.samples; i += blockDim.x) keys[i] = series[i];
    team_sync();
    sort_keys(keys, series.batch.samples, true);
    return tally_sorted(series, keys);
}

__device__ inline void end_list(const Batch& batch, u32 pixel, u64 listed) {
    if (threadIdx.x) return;
    batch.states[pixel].distinct = u32(listed >> 32);
    row_of(batch, batch.below, pixel)[listed >> 32] = u32(listed);
}

// Flag the pixel, and give the range of its keys; an empty one if it is not to be judged. `stage`
// is 1 in the rounds after the first.
template <class Key>
__device__ inline Extent<Key> begin_pixel(const Series<Key>& series) {
    const Batch& batch = series.batch;
    Pixel& state = batch.states[series.pixel];
    if (batch.stage && !state.stalled) {
        if (threadIdx.x == 0) state.flag = DELIVERED;
        return {};
    }
    const Extent<Key> extent = extent_of(series);
    const bool doubted = batch.doubts && batch.doubts[series.pixel];
    const u32 flag = doubted                            ? FLAG_NOT_SCANNED
                     : extent.valid == 0                ? FLAG_NO_DATA
                     : extent.valid < batch.min_samples ? FLAG_TOO_FEW_SAMPLES
                     : extent.low == extent.high        ? FLAG_CONSTANT
                                                        : FLAG_RESOLVED;
    if (threadIdx.x == 0) {
        state.flag = flag, state.n_valid = state.size = doubted ? 0 : extent.valid;
        state.stalled = false;
        if (!batch.stage) state.cursors[0] = state.cursors[1] = state.cursors[2] = 0;
    }
    return flag == FLAG_RESOLVED ? extent : Extent<Key>{};
}

// For series that fit the pool, and all of 8 or 16 bits.
template <class Key>
__device__ inline void tally_samples(const Series<Key>& series) {
    const auto [low, high, valid] = begin_pixel(series);
    if (!valid) return;
    const u32 words = series.batch.pool_bytes / 4;
    const bool counted = sizeof(Key) == 4 && (high - low < words || series.batch.samples > words);
    end_list(series.batch, series.pixel,
             counted ? tally_by_counting(series, low, high - low + 1) : tally_by_sorting(series));
}

KERNEL(6) tally(const Batch batch) {
    if (team_index() < batch.pixels) tally_samples<u32>({batch, team_index()});
}

KERNEL(4) tally_wide(const Batch batch) {
    if (team_index() < batch.pixels) tally_samples<u64>({batch, team_index()});
}

// For the others. It leaves those with many keys to `sort_long`, and lists them at stage 2.
template <class Key>
__device__ inline void tally_in_turns(const Series<Key>& series) {
    const Batch& batch = series.batch;
    if (batch.stage == 2) {
        const Key* row = reinterpret_cast<Key*>(batch.keys) + u64(series.pixel) * batch.samples;
        if (needs_sorting(batch, series.pixel))
            end_list(batch, series.pixel, tally_sorted(series, row));
    } else if (const auto [low, high, valid] = begin_pixel(series); valid) {
        end_list(batch, series.pixel, Key(~high) ? tally_few(series) : 0);
    }
}

KERNEL(4) tally_long(const Batch batch) {
    if (team_index() >= batch.pixels) return;
    if (batch.key_bytes == 8) tally_in_turns<u64>({batch, team_index()});
    else tally_in_turns<u32>({batch, team_index()});
}
