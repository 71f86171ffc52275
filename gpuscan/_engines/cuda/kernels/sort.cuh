// A bitonic network whose every comparison puts the smaller key first, so that the keys that would
// pad a series to a power of two need not exist. A stage compares each key i with key i ^ flip.
//
// Stages within a run of 256 keys are done in a warp's registers, those within a tile in shared
// memory, and the rest in global memory, with one launch each and many blocks to a series.
#pragma once
#include "team.cuh"

constexpr u32 HELD = 8;  // neighbouring keys in each lane
constexpr u32 RUN = HELD * WARP;

template <class Key>
__device__ inline void order(Key& low, Key& high) {
    const Key smaller = least(low, high);
    high = most(low, high), low = smaller;
}

template <u32 flip, class Key>
__device__ inline void stage_in_lane(Key (&own)[HELD]) {
#pragma unroll
    for (u32 i = 0; i < HELD; ++i)
        if (i < (i ^ flip)) order(own[i], own[i ^ flip]);
}

// Against the lane `distance` away; or, to start a merge, against the mirror image.
template <bool mirrored, class Key>
__device__ inline void stage_in_warp(Key (&own)[HELD], u32 distance) {
    const u32 flip = mirrored ? 2 * distance - 1 : distance;
    const bool upper = threadIdx.x & distance;
#pragma unroll
    for (u32 i = 0; i < HELD / 2; ++i) {
        const u32 j = HELD - 1 - i;
        const Key a = shuffle_xor(own[mirrored ? j : i], flip);
        const Key b = shuffle_xor(own[mirrored ? i : j], flip);
        own[i] = upper ? most(a, own[i]) : least(a, own[i]);
        own[j] = upper ? most(b, own[j]) : least(b, own[j]);
    }
}

// Sort each run: from scratch, or else as the end of a longer merge.
template <class Key>
__device__ inline void sort_runs(Key* keys, u32 count, bool from_scratch) {
#pragma unroll 1
    for (u32 at = threadIdx.x * HELD; at / RUN * RUN < count; at += blockDim.x * HELD) {
        Key own[HELD];
#pragma unroll
        for (u32 i = 0; i < HELD; ++i) own[i] = at + i < count ? keys[at + i] : Key(~Key(0));
        if (from_scratch) {
            stage_in_lane<1>(own), stage_in_lane<3>(own), stage_in_lane<1>(own);
            stage_in_lane<7>(own), stage_in_lane<2>(own), stage_in_lane<1>(own);
        }
        const u32 widest = from_scratch ? least(WARP / 2, (count - 1) / HELD) : WARP;
#pragma unroll 1
        for (u32 half = from_scratch ? 1 : WARP; half <= widest; half *= 2) {
            if (from_scratch) stage_in_warp<true>(own, half);
#pragma unroll 1
            for (u32 apart = half / 2; apart; apart /= 2) stage_in_warp<false>(own, apart);
            stage_in_lane<4>(own), stage_in_lane<2>(own), stage_in_lane<1>(own);
        }
#pragma unroll
        for (u32 i = 0; i < HELD; ++i)
            if (at + i < count) keys[at + i] = own[i];
    }
    team_sync();
}

// The comparisons from `begin` to `end` of one stage.
template <class Key>
__device__ inline void stage_in_memory(Key* keys, u32 count, u32 flip, u32 begin, u32 end) {
    const u32 distance = 1u << (31 - __clz(flip));
#pragma unroll 1
    for (u32 pair = begin + threadIdx.x; pair < end; pair += blockDim.x) {
        const u32 i = pair + (pair & -distance), j = i ^ flip;
        if (j < count) order(keys[i], keys[j]);
    }
}

// Sort keys in shared memory: from scratch, or else as the end of a longer merge.
template <class Key>
__device__ inline void sort_keys(Key* keys, u32 count, bool from_scratch) {
    const u32 widest = most(RUN, 2u << (31 - __clz((count - 1) | 1))) / 2;
#pragma unroll 1
    for (u32 half = from_scratch ? RUN / 2 : widest; half <= widest; half *= 2) {
#pragma unroll 1
        for (u32 distance = half; distance >= RUN; distance /= 2) {
            const u32 flip = from_scratch && distance == half ? 2 * half - 1 : distance;
            stage_in_memory(keys, count, flip, 0, widest);
            team_sync();
        }
        sort_runs(keys, count, from_scratch && half < RUN);
    }
}

__device__ inline bool needs_sorting(const Batch& batch, u32 pixel) {
    return batch.states[pixel].flag == FLAG_RESOLVED && batch.states[pixel].distinct == 0;
}

// One block for each tile of a series padded to a power of two. With a stage whose flip leaves the
// tile, it makes that stage's comparisons. Otherwise it sorts the tile: from scratch at stage 0.
template <class Key>
__device__ inline void sort_part(const Batch& batch) {
    const u32 tiles = gridDim.x / batch.pixels, start = blockIdx.x % tiles * batch.tile;
    if (!needs_sorting(batch, blockIdx.x / tiles)) return;
    Key* row = reinterpret_cast<Key*>(batch.keys) + u64(blockIdx.x / tiles) * batch.samples;
    if (batch.stage >= batch.tile)
        return stage_in_memory(row, batch.samples, batch.stage, start / 2,
                               (start + batch.tile) / 2);
    if (start >= batch.samples) return;
    const u32 count = least(batch.tile, batch.samples - start);
    Key* keys = pool<Key>(batch);
    for (u32 i = threadIdx.x; i < count; i += blockDim.x) keys[i] = row[start + i];
    team_sync();
    sort_keys(keys, count, batch.stage == 0);
    for (u32 i = threadIdx.x; i < count; i += blockDim.x) row[start + i] = keys[i];
}

KERNEL(4) sort_long(const Batch batch) {
    if (batch.key_bytes == 8) sort_part<u64>(batch);
    else sort_part<u32>(batch);
}
