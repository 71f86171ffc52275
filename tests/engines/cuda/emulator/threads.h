// CUDA's threads as coroutines. Two blocks run at once, their warps take turns in a random order,
// and ThreadSanitizer is told that only barriers order them.
#pragma once
#include <ucontext.h>
#include <unistd.h>

#include <cstdio>

#define UNWATCHED __attribute__((no_sanitize("thread", "address"), no_sanitize_coverage))

#if defined(__SANITIZE_THREAD__) && !defined(COUNTING)
#include <sanitizer/tsan_interface.h>
#define TSAN(call) __tsan_##call
#else
#define TSAN(call) nullptr
#endif

constexpr unsigned PROCESSORS = 2;
constexpr unsigned SHARED_BYTES = 48 << 10;  // what a block gets without asking for more

struct Index {
    unsigned x, y;
};

inline Index threadIdx, blockIdx, blockDim, gridDim;
inline unsigned long long (*block_memory)[];

[[noreturn]] inline void fail(const char* reason) {
    std::fprintf(stderr, "%s\n", reason);
    _exit(1);
}

struct Processor;

struct Fiber {
    void* resume[5];
    void* watched;  // what ThreadSanitizer knows it by
    Fiber* next;
    Processor* processor;
    unsigned rank;
    Index thread, block;
    unsigned long long steps;
};

struct Line {
    Fiber *first, *last;
};

// A thread can be at most one barrier ahead of another, so two sets of slots are enough.
struct Barrier {
    Line waiting;
    unsigned arrived, turn;
    struct Slots {
        unsigned long long lanes[32];
        unsigned votes;
    } slots[2];
};

struct Processor {
    alignas(16) unsigned long long shared[SHARED_BYTES / 8];
    Barrier block, between_blocks, warps[MOST_THREADS / 32];
    Fiber fibers[MOST_THREADS];
};

inline Processor processors[PROCESSORS];
inline Fiber host, *running = &host;
inline Line ready;
inline unsigned long long dice = 1;

// These save no signal mask, which makes them a hundred times quicker than swapcontext.
[[noreturn, gnu::noipa]] UNWATCHED inline void jump(void** to) { __builtin_longjmp(to, 1); }

[[gnu::noipa]] UNWATCHED inline void switch_to(Fiber* to, ucontext_t* fresh = nullptr) {
    if (__builtin_setjmp(running->resume)) return;
    running = to, threadIdx = to->thread, blockIdx = to->block;
    block_memory = reinterpret_cast<decltype(block_memory)>(to->processor);
    (void)TSAN(switch_to_fiber(to->watched, __tsan_switch_to_fiber_no_sync));
    if (fresh) setcontext(fresh);
    jump(to->resume);
}

UNWATCHED inline void give_way() {
    Fiber* next = ready.first;
    if (next) ready.first = next->next;
    switch_to(next ? next : &host);
}

UNWATCHED inline void push(Line& line, Fiber* fiber) {
    if (!line.first) line.last = fiber;
    fiber->next = line.first, line.first = fiber;
}

// Those who waited go on before or after all others, by chance.
UNWATCHED inline void let_go(Line& line) {
    dice = dice * 6364136223846793005 + 1442695040888963407;
    if (!ready.first) ready = line;
    else if (dice >> 63) line.last->next = ready.first, ready.first = line.first;
    else ready.last->next = line.first, ready.last = line.last;
    line = {};
}

// Wait for `count` threads, and see what each brought. As in CUDA, a shuffle or a ballot is not
// `ordered`: it says nothing of memory.
UNWATCHED inline Barrier::Slots& meet(Barrier& barrier, unsigned count, bool ordered,
                                      unsigned long long value = 0) {
    Barrier::Slots& slots = barrier.slots[barrier.turn];
    const unsigned lane = running->rank % 32;
    slots.lanes[lane] = value;
    slots.votes = (barrier.arrived ? slots.votes : 0) | unsigned(value != 0) << lane;
    if (ordered) (void)TSAN(release(&slots));
    push(barrier.waiting, running);
    if (++barrier.arrived == count) barrier.arrived = 0, barrier.turn ^= 1, let_go(barrier.waiting);
    give_way();
    if (ordered) (void)TSAN(acquire(&slots));
    return slots;
}

inline void (*work)(unsigned processor);
inline unsigned working;
inline char launched, finished;

UNWATCHED inline void serve() {
    while (true) {
        give_way();
        (void)TSAN(acquire(&launched));
        work(running->processor - processors);
        (void)TSAN(release(&finished));
        --working;
    }
}

UNWATCHED inline void start_threads() {
    static char stacks[PROCESSORS][MOST_THREADS][(1 << 16) + 320];  // staggered, for the cache
    host.watched = TSAN(get_current_fiber());
    for (unsigned p = 0; p < PROCESSORS; ++p)
        for (unsigned rank = 0; rank < MOST_THREADS; ++rank) {
            Fiber& fiber = processors[p].fibers[rank];
            fiber.processor = processors + p, fiber.rank = rank;
            fiber.watched = TSAN(create_fiber(0));
            ucontext_t context;
            getcontext(&context);
            context.uc_stack = {stacks[p][rank], 0, sizeof stacks[p][rank]};
            makecontext(&context, serve, 0);
            switch_to(&fiber, &context);
        }
}

// Call `body` in every thread of a block of blockDim, on each processor that is needed.
UNWATCHED inline void run_threads(void (*body)(unsigned)) {
    work = body;
    for (unsigned p = 0; p < PROCESSORS && p < gridDim.x; ++p)
        for (unsigned rank = 0; rank < blockDim.x * blockDim.y; ++rank, ++working) {
            processors[p].fibers[rank].thread = {rank % blockDim.x, rank / blockDim.x};
            push(ready, processors[p].fibers + rank);
        }
    (void)TSAN(release(&launched));
    give_way();
    (void)TSAN(acquire(&finished));
    if (working) fail("deadlock: not every thread reached a barrier");
}
