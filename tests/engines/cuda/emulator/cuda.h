// The part of CUDA C++ that the kernels use, for a host compiler.
#pragma once
#include <cmath>
#include <cstring>

#include "threads.h"

#define __global__
#define __device__
#define __shared__
#define __align__(bytes)
#define __launch_bounds__(...)
#define shared_memory (*block_memory)

// What a launch has done; COUNTED comes from __init__.py. Waits are counted once for each warp.
inline struct { unsigned long long COUNTED; } counted;

inline int fault;  // which of those in faults.py is in force, if they were compiled in

#ifdef COUNTING
#define COUNT(what) ++counted.what
#endif

UNWATCHED inline unsigned meet_block(bool vote) {
    counted.barriers += running->rank % 32 == 0;
    return meet(running->processor->block, blockDim.x * blockDim.y, true, vote).votes;
}

UNWATCHED inline Barrier::Slots& meet_warp(unsigned mask, bool ordered, unsigned long long value) {
    if (mask != ~0u) fail("only whole warps can meet here");
    counted.shuffles += running->rank % 32 == 0;
    return meet(running->processor->warps[running->rank / 32], 32, ordered, value);
}

inline void __syncthreads() { meet_block(false); }
inline int __syncthreads_or(int vote) { return meet_block(vote) != 0; }
inline void __syncwarp() { meet_warp(~0u, true, 0); }

UNWATCHED inline unsigned __ballot_sync(unsigned mask, bool vote) {
    return meet_warp(mask, false, vote).votes;
}

template <class T>
UNWATCHED T __shfl_sync(unsigned mask, T value, unsigned lane) {
    static_assert(T(0.5) == 0, "integers only");
    return T(meet_warp(mask, false, value).lanes[lane]);
}

template <class T>
T __shfl_xor_sync(unsigned mask, T value, unsigned flip) {
    return __shfl_sync(mask, value, threadIdx.x % 32 ^ flip);
}

inline unsigned atomicAdd(unsigned* word, unsigned amount) {
    return __atomic_fetch_add(word, amount, __ATOMIC_RELAXED);
}

inline unsigned atomicOr(unsigned* word, unsigned bits) {
    return __atomic_fetch_or(word, bits, __ATOMIC_RELAXED);
}

template <class T>
T atomicCAS(T* word, T expected, T wanted) {
    __atomic_compare_exchange_n(word, &expected, wanted, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
    return expected;
}

template <class T>
T __ldg(const T* pointer) { return *pointer; }

inline int __ffs(unsigned word) { return __builtin_ffs(word); }
inline int __ffsll(unsigned long long word) { return __builtin_ffsll(word); }
inline unsigned __brev(unsigned word) {
    word = (word & 0x55555555) << 1 | (word >> 1 & 0x55555555);
    word = (word & 0x33333333) << 2 | (word >> 2 & 0x33333333);
    return __builtin_bswap32((word & 0x0f0f0f0f) << 4 | (word >> 4 & 0x0f0f0f0f));
}
inline void sincospif(float x, float* sine, float* cosine) {
    *sine = float(std::sin(M_PI * x)), *cosine = float(std::cos(M_PI * x));
}
inline int __clz(unsigned word) { return word ? __builtin_clz(word) : 32; }
inline int __popc(unsigned word) { return __builtin_popcount(word); }
inline unsigned __umulhi(unsigned a, unsigned b) { return 1ull * a * b >> 32; }
inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
    return (unsigned __int128)a * b >> 64;
}
inline float __fdividef(float a, float b) { return a / b; }
inline unsigned __double2uint_rn(double value) { return unsigned(std::rint(value)); }
inline unsigned __float_as_uint(float value) { return __builtin_bit_cast(unsigned, value); }
inline long long __double_as_longlong(double value) { return __builtin_bit_cast(long long, value); }
inline double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
