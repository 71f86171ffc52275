// The distinct values of a series and their counts: by counting where the range is small, else by
// sorting. Both leave the distinct keys at the start of the series' own row.
#pragma once
#include "block.cuh"

template <class Key>
struct Series {
    Key* keys;
    u32 length;
    bool has_holes;
    Key hole;  // the key of a missing sample

    __device__ bool valid(Key key) const { return !has_holes || key != hole; }
};

template <class Key>
struct Extent {
    Key low, high;
    u32 valid;
};

template <class Key>
__device__ inline Extent<Key> extent_of(const Series<Key>& series) {
    Extent<Key> own = {Key(~Key(0)), 0, 0};
    for (u32 i = threadIdx.x; i < series.length; i += blockDim.x) {
        const Key key = series.keys[i];
        if (series.valid(key)) own = {least(own.low, key), most(own.high, key), own.valid + 1};
    }
    return block_reduce(own, [](Extent<Key> a, Extent<Key> b) {
        return Extent<Key>{least(a.low, b.low), most(a.high, b.high), a.valid + b.valid};
    });
}

// Returns the number of distinct keys; below[i] gets the number of samples under the i-th.
template <class Key>
__device__ inline u32 tally_by_counting(const Series<Key>& series, Extent<Key> extent, u32* below) {
    u32* counts = reinterpret_cast<u32*>(pool);
    const u32 range = u32(extent.high - extent.low) + 1;
    for (u32 i = threadIdx.x; i < range; i += blockDim.x) counts[i] = 0;
    __syncthreads();
    for (u32 i = threadIdx.x; i < series.length; i += blockDim.x) {
        const Key key = series.keys[i];
        if (series.valid(key)) atomicAdd(&counts[key - extent.low], 1u);
    }
    __syncthreads();
    // One scan for two sums: distinct keys in the upper half, samples in the lower.
    const Part part = own_part(range);
    u64 own = 0, total;
    for (u32 i = part.begin; i < part.end; ++i) own += u64(counts[i] != 0) << 32 | counts[i];
    u64 before = block_scan(own, total);
    for (u32 i = part.begin; i < part.end; ++i)
        if (counts[i]) {
            series.keys[before >> 32] = extent.low + i;
            below[before >> 32] = u32(before);
            before += 1ull << 32 | counts[i];
        }
    return u32(total >> 32);
}

// A bitonic network whose every comparison puts the smaller key first, so that the keys that would
// pad `count` to a power of two need not exist.
template <class Key>
__device__ __forceinline__ void sort_keys(Key* keys, u32 count) {
    for (u32 half = 1; half < count; half *= 2)
        for (u32 distance = half; distance; distance /= 2) {
            const u32 flip = distance == half ? 2 * half - 1 : distance;
#pragma unroll 1
            for (u32 pair = threadIdx.x;; pair += blockDim.x) {
                const u32 i = pair + (pair & -distance), j = i ^ flip;
                if (i >= count) break;
                if (j >= count) continue;
                const Key a = keys[i], b = keys[j];
                keys[i] = least(a, b);
                keys[j] = most(a, b);
            }
            __syncthreads();
        }
}

// As tally_by_counting. `sorted` has room for the series, in shared or in global memory.
template <class Key>
__device__ __forceinline__ u32 tally_by_sorting(const Series<Key>& series, u32 valid, Key* sorted,
                                                u32* below) {
    // Missing samples sort last. A valid key that equals their stand-in is as good as it.
    for (u32 i = threadIdx.x; i < series.length; i += blockDim.x) {
        const Key key = series.keys[i];
        sorted[i] = series.valid(key) ? key : Key(~Key(0));
    }
    __syncthreads();
    sort_keys(sorted, series.length);
    const Part part = own_part(valid);
    u32 own = 0, total;
    for (u32 i = part.begin; i < part.end; ++i) own += i == 0 || sorted[i] != sorted[i - 1];
    u32 at = block_scan(own, total);
    for (u32 i = part.begin; i < part.end; ++i)
        if (i == 0 || sorted[i] != sorted[i - 1]) {
            series.keys[at] = sorted[i];
            below[at++] = i;
        }
    return total;
}
