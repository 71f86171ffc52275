// Counts a launch's global bytes: the 32-byte sectors that it reads, and those that it writes. That
// is its traffic with device memory if the cache holds whatever it comes back to.
//
// It also counts each thread's steps: the branch-free runs of the host's code that it goes through.
//
// The compiler calls these hooks for its sanitizers, whose library is not linked.
#pragma once
#include <cstdint>

#include "cuda.h"

struct Watched {
    std::uintptr_t start, size;
    unsigned char* sectors;
};

inline Watched watched[32];
inline unsigned watching;

#ifdef COUNTING

extern "C" char end;  // of static memory, from the linker

UNWATCHED inline void touch(const void* address, unsigned long size, unsigned char way) {
    if (address < &end) return;  // shared memory, or a thread's stack
    for (unsigned i = 0; i < watching; ++i) {
        const std::uintptr_t at = std::uintptr_t(address) - watched[i].start;
        if (at >= watched[i].size) continue;
        for (auto sector = at / 32; sector <= (at + size - 1) / 32; ++sector) {
            counted.global_bytes += watched[i].sectors[sector] & way ? 0 : 32;
            watched[i].sectors[sector] |= way;
        }
        return;
    }
}

#define HOOKS(size)                                                              \
    UNWATCHED void __tsan_read##size(void* address) { touch(address, size, 1); } \
    UNWATCHED void __tsan_write##size(void* address) { touch(address, size, 2); }

#define ATOMIC(name)                                                                         \
    UNWATCHED unsigned __tsan_atomic32_##name(volatile void* word, unsigned operand, int) { \
        return __atomic_##name((volatile unsigned*)word, operand, __ATOMIC_RELAXED);         \
    }

#define EXCHANGE(bits, T)                                                                        \
    UNWATCHED bool __tsan_atomic##bits##_compare_exchange_strong(volatile void* word, void* old, \
                                                                 T wanted, int, int) {           \
        return __atomic_compare_exchange_n((volatile T*)word, (T*)old, wanted, false, 0, 0);     \
    }

extern "C" {
EXCHANGE(32, unsigned) EXCHANGE(64, unsigned long)
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16) ATOMIC(fetch_add) ATOMIC(fetch_or)
UNWATCHED void __tsan_read_range(void* address, long size) { touch(address, size, 1); }
UNWATCHED void __tsan_write_range(void* address, long size) { touch(address, size, 2); }
UNWATCHED void __tsan_init() {}
UNWATCHED void __sanitizer_cov_trace_pc() { ++running->steps; }
}

#endif
