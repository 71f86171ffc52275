// A team is the blockDim.x threads that work on one pixel: a warp, with several to a block, or else
// a whole block. All of its threads must call each team_ function, and each is a barrier.
#pragma once
#include "batch.cuh"

constexpr u32 WARP = 32;
constexpr u32 ALL_LANES = ~0u;

// Every team's notes, and then every team's pool.
extern __shared__ __align__(16) u64 shared_memory[];

struct Notes {
    u64 partials[3 * MOST_THREADS / WARP];
    u64 kept[6];
    u64 lattice[40];
};

__device__ inline Notes& notes() { return reinterpret_cast<Notes*>(shared_memory)[threadIdx.y]; }

// The pool serves one purpose at a time, with a barrier in between.
template <class T>
__device__ inline T* pool(const Batch& batch) {
    const u32 start = blockDim.y * sizeof(Notes) + threadIdx.y * batch.pool_bytes;
    return reinterpret_cast<T*>(reinterpret_cast<u8*>(shared_memory) + start);
}

// The shuffle tells the compiler that a warp agrees on it, which spares registers.
__device__ inline u32 team_index() {
    return blockIdx.x * blockDim.y + __shfl_sync(ALL_LANES, threadIdx.y, 0);
}

__device__ inline void team_sync() {
    if (blockDim.x == WARP) __syncwarp();
    else __syncthreads();
}

// Move what a whole team knows from each thread's registers to its notes, over what was there.
template <class T>
__device__ inline T& team_keep(const T& value) {
    static_assert(sizeof(T) <= sizeof(Notes::kept));
    team_sync();
    if (threadIdx.x == 0) memcpy(notes().kept, &value, sizeof(T));
    team_sync();
    return *reinterpret_cast<T*>(notes().kept);
}

__device__ inline bool team_any(bool vote) {
    if (blockDim.x > WARP) return __syncthreads_or(vote);
    __syncwarp();
    return __ballot_sync(ALL_LANES, vote);
}

template <class T>
__device__ inline T least(T a, T b) {
    return b < a ? b : a;
}

template <class T>
__device__ inline T most(T a, T b) {
    return a < b ? b : a;
}

template <class T, class Shuffle>
__device__ inline T by_words(T value, Shuffle shuffle) {
    u32 words[sizeof(T) / 4];
    memcpy(words, &value, sizeof(T));
#pragma unroll
    for (u32& word : words) word = shuffle(word);
    memcpy(static_cast<void*>(&value), words, sizeof(T));
    return value;
}

template <class T>
__device__ inline T shuffle_xor(T value, u32 mask) {
    return by_words(value, [=](u32 word) { return __shfl_xor_sync(ALL_LANES, word, mask); });
}

template <class T>
__device__ inline T shuffle_from(T value, u32 lane) {
    return by_words(value, [=](u32 word) { return __shfl_sync(ALL_LANES, word, lane % WARP); });
}

// Every thread gets the combination of all threads' values.
template <class T, class Combine>
__device__ inline T team_reduce(T value, Combine combine) {
    static_assert(sizeof(T) * (MOST_THREADS / WARP) <= sizeof(Notes::partials));
    T* of_warp = reinterpret_cast<T*>(notes().partials);
#pragma unroll 1
    for (u32 mask = WARP / 2; mask; mask /= 2) value = combine(value, shuffle_xor(value, mask));
    if (blockDim.x == WARP) return __syncwarp(), value;
    if (threadIdx.x % WARP == 0) of_warp[threadIdx.x / WARP] = value;
    team_sync();
    value = of_warp[0];
#pragma unroll 1
    for (u32 warp = 1; warp < blockDim.x / WARP; ++warp) value = combine(value, of_warp[warp]);
    team_sync();
    return value;
}

template <class T>
__device__ inline T team_least(T value) {
    return team_reduce(value, [](T a, T b) { return least(a, b); });
}

template <class T>
__device__ inline T team_most(T value) {
    return team_reduce(value, [](T a, T b) { return most(a, b); });
}

template <class T>
__device__ inline T team_sum(T value) {
    return team_reduce(value, [](T a, T b) { return a + b; });
}

// The sum of each member of a struct of floats.
template <class T>
__device__ inline T team_sum_floats(T value) {
    return team_reduce(value, [](T a, T b) {
#pragma unroll
        for (u32 i = 0; i < sizeof(T) / 4; ++i)
            reinterpret_cast<float*>(&a)[i] += reinterpret_cast<float*>(&b)[i];
        return a;
    });
}

// The combination, in order, of T() and the values of the threads before this one. `total` gets
// that of all.
template <class T, class Combine>
__device__ inline T team_scan(T value, T& total, Combine combine) {
    T* of_warp = reinterpret_cast<T*>(notes().partials);
    const u32 lane = threadIdx.x % WARP;
#pragma unroll 1
    for (u32 distance = 1; distance < WARP; distance *= 2) {
        const T earlier = shuffle_from(value, lane - distance);
        if (lane >= distance) value = combine(earlier, value);
    }
    T before = shuffle_from(value, lane - 1);
    if (lane == 0) of_warp[threadIdx.x / WARP] = before, before = T();
    team_sync();
    total = T();
#pragma unroll 1
    for (u32 warp = 0; warp < blockDim.x / WARP; ++warp) {
        if (warp == threadIdx.x / WARP) before = combine(total, before);
        total = combine(total, of_warp[warp]);
    }
    team_sync();
    return before;
}

template <class T>
__device__ inline T team_scan(T value, T& total) {
    return team_scan(value, total, [](T a, T b) { return a + b; });
}

// Add to a counter in global memory once for the team; every thread gets its old value.
__device__ inline u32 team_claim(u32* counter, u32 amount) {
    return team_most(threadIdx.x ? 0 : atomicAdd(counter, amount));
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

// The first index of a part that meets a test which all later ones meet too; else its end.
template <class Test>
__device__ inline u32 first_where(Part part, Test test) {
#pragma unroll 1
    while (part.begin < part.end) {
        const u32 middle = (part.begin + part.end) / 2;
        if (test(middle)) part.end = middle;
        else part.begin = middle + 1;
    }
    return part.end;
}
