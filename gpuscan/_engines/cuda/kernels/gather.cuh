// From the raw block to one row of keys per pixel, with coalesced reads and writes.
#pragma once
#include "block.cuh"
#include "keys.cuh"

constexpr u64 NO_REAL = ~0ull;  // a NaN's key, in either width

static __shared__ u64 tile[WARP][WARP + 1];  // the spare column avoids bank conflicts

__device__ inline u64 load_bits(const Batch& batch, u64 index) {
    switch (batch.item_bytes) {
        case 1: return batch.raw[index];
        case 2: return reinterpret_cast<const u16*>(batch.raw)[index];
        case 4: return reinterpret_cast<const u32*>(batch.raw)[index];
        default: return reinterpret_cast<const u64*>(batch.raw)[index];
    }
}

// The key of a whole number of steps. Overflow stops at the largest float.
__device__ inline u64 key_of_steps(double value, double step) {
    const double steps = least(most(rint(value / step), -LARGEST_DOUBLE), LARGEST_DOUBLE);
    return real_key(bits_of(steps));
}

__device__ inline u64 load_key(const Batch& batch, u64 index, bool stepped) {
    const u64 bits = load_bits(batch, index);
    if (!batch.is_float) {
        const u64 bias = u64(batch.is_signed) << (8 * batch.item_bytes - 1);
        const u64 key = bits ^ bias;
        if (!stepped) return key;
        if (batch.has_missing && key == batch.missing) return NO_REAL;
        return key_of_steps(batch.is_signed ? double(i64(key - bias)) : double(key), batch.step);
    }
    if (batch.item_bytes == 4) {
        if ((bits >> 23 & 0xff) == 0xff) return NO_REAL;
        const u32 key = real_key(u32(bits));
        return stepped ? key_of_steps(real_value(key), batch.step) : key;
    }
    if ((bits >> 52 & 0x7ff) == 0x7ff) return NO_REAL;
    return stepped ? key_of_steps(from_bits(bits), batch.step) : real_key(bits);
}

__device__ inline void store_key(const Batch& batch, u64 index, u64 key, bool wide) {
    if (wide) reinterpret_cast<u64*>(batch.keys)[index] = key;
    else reinterpret_cast<u32*>(batch.keys)[index] = u32(key);
}

KERNEL(4) gather(const Batch batch) {
    if (blockIdx.x == 0 && threadIdx.x == 0) *batch.queue = {};
    const bool stepped = has_step(batch), wide = wide_keys(batch);
    if (!batch.time_first) {
        const u64 count = u64(batch.samples) * batch.pixels, threads = gridDim.x * blockDim.x;
        for (u64 i = blockIdx.x * blockDim.x + threadIdx.x; i < count; i += threads)
            store_key(batch, i, load_key(batch, i, stepped), wide);
        return;
    }
    const u32 across = (batch.pixels + WARP - 1) / WARP, down = (batch.samples + WARP - 1) / WARP;
    const u32 lane = threadIdx.x % WARP, warp = threadIdx.x / WARP, warps = blockDim.x / WARP;
    for (u32 index = blockIdx.x; index < across * down; index += gridDim.x) {
        const u32 pixel = index % across * WARP, sample = index / across * WARP;
        if (pixel + lane < batch.pixels)
            for (u32 row = warp; row < least(WARP, batch.samples - sample); row += warps) {
                const u64 from = u64(sample + row) * batch.pixels + pixel + lane;
                tile[row][lane] = load_key(batch, from, stepped);
            }
        __syncthreads();
        if (sample + lane < batch.samples)
            for (u32 row = warp; row < least(WARP, batch.pixels - pixel); row += warps) {
                const u64 to = u64(pixel + row) * batch.samples + sample + lane;
                store_key(batch, to, tile[lane][row], wide);
            }
        __syncthreads();
    }
}
