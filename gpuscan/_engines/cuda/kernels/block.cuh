// Reductions and scans over a thread block. Every thread must call them, and each is a barrier.
#pragma once
#include "batch.cuh"

constexpr u32 WARP = 32;
constexpr u32 ALL_LANES = ~0u;

// Dynamic shared memory. It serves one purpose at a time, with a barrier in between.
extern __shared__ __align__(16) u64 pool[];

static __shared__ u64 partials[5 * MOST_THREADS / WARP];
static __shared__ u32 announced;

template <class T>
__device__ inline T least(T a, T b) { return b < a ? b : a; }

template <class T>
__device__ inline T most(T a, T b) { return a < b ? b : a; }

template <class T>
__device__ inline T shuffle_xor(T value, u32 mask) {
    u32 words[sizeof(T) / 4];
    memcpy(words, &value, sizeof(T));
#pragma unroll
    for (u32& word : words) word = __shfl_xor_sync(ALL_LANES, word, mask);
    memcpy(&value, words, sizeof(T));
    return value;
}

// Every thread gets the combination of all threads' values.
template <class T, class Combine>
__device__ inline T block_reduce(T value, Combine combine) {
    static_assert(sizeof(T) * (MOST_THREADS / WARP) <= sizeof(partials));
    T* of_warp = reinterpret_cast<T*>(partials);
#pragma unroll
    for (u32 mask = WARP / 2; mask; mask /= 2) value = combine(value, shuffle_xor(value, mask));
    if (threadIdx.x % WARP == 0) of_warp[threadIdx.x / WARP] = value;
    __syncthreads();
    value = of_warp[0];
#pragma unroll 1
    for (u32 warp = 1; warp < blockDim.x / WARP; ++warp) value = combine(value, of_warp[warp]);
    __syncthreads();
    return value;
}

template <class T>
__device__ inline T block_least(T value) {
    return block_reduce(value, [](T a, T b) { return least(a, b); });
}

template <class T>
__device__ inline T block_most(T value) {
    return block_reduce(value, [](T a, T b) { return most(a, b); });
}

template <class T>
__device__ inline T block_sum(T value) {
    return block_reduce(value, [](T a, T b) { return a + b; });
}

// The sum over the threads before this one; `total` gets the sum over all.
template <class T>
__device__ inline T block_scan(T value, T& total) {
    T* of_warp = reinterpret_cast<T*>(partials);
    T running = value;
#pragma unroll
    for (u32 distance = 1; distance < WARP; distance *= 2) {
        const T earlier = __shfl_up_sync(ALL_LANES, running, distance);
        if (threadIdx.x % WARP >= distance) running += earlier;
    }
    if (threadIdx.x % WARP == WARP - 1) of_warp[threadIdx.x / WARP] = running;
    __syncthreads();
    total = 0;
#pragma unroll 1
    for (u32 warp = 0; warp < blockDim.x / WARP; ++warp) {
        if (warp < threadIdx.x / WARP) running += of_warp[warp];
        total += of_warp[warp];
    }
    __syncthreads();
    return running - value;
}

// Add to a counter in global memory once for the block; every thread gets its old value.
__device__ inline u32 block_claim(u32* counter, u32 amount) {
    if (threadIdx.x == 0) announced = atomicAdd(counter, amount);
    __syncthreads();
    const u32 claimed = announced;
    __syncthreads();
    return claimed;
}

// This thread's consecutive part of 0..count, so that one scan compacts a whole array. Parts have
// an odd length, which spreads a warp's reads over all banks of shared memory.
struct Part {
    u32 begin, end;
};

__device__ inline Part own_part(u32 count) {
    const u32 length = ((count + blockDim.x - 1) >> (__ffs(blockDim.x) - 1)) | 1;
    const u32 begin = least(count, threadIdx.x * length);
    return {begin, least(count, begin + length)};
}
