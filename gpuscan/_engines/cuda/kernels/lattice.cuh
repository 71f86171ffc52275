// The search for the lattice that floats were rounded to. It finds the K of _method/lattice.py.
//
// That predicate, in float64, has the last word on a candidate. Nearly all are ruled out before
// it, in integers: by a leap over candidates that one gap excludes, or by a few probed positions.
//
// One tiny gap in float64 can leave 10^8 candidates. A search that has spent its budget leaves a
// cursor and says that there is no lattice; the host then starts another round for that pixel.
#pragma once
#include "team.cuh"
#include "keys.cuh"

constexpr u32 RANGES = 2 * MOST_STEPS_IN_GAP;
constexpr u32 PROBES = 16;
constexpr u32 CANDIDATES_PER_THREAD = 4;  // between two leaps
constexpr u32 NO_CANDIDATE = ~0u;
constexpr u32 TURN_COST = 256, VALUE_COST = 32;  // instructions, roughly
constexpr u32 SLICE = 1 << 16;                   // of the budget, which all teams draw on

// Phases are in 2^-32 of a step. They differ from the predicate's by under 2^11, most of which is
// its own rounding of position * K.
constexpr u32 PHASE_ERROR = 1 << 12;

struct Candidates {
    u32 first, last;
};

// A number in [0, 1] in 2^-64, rounded down, modulo 1.
__device__ inline u64 fraction_of(double value) {
    const int shift = 1022 - biased_exponent(value);
    return shift < 0 || shift > 63 ? 0 : (bits_of(value) << 11 | SIGN<u64>) >> shift;
}

__device__ inline u32 phase(u64 fraction, u32 top) { return u32(fraction * top >> 32); }

// A value may miss its point by `drift` of the range, capped at MOST_MISS steps, or `slack` steps.
struct Tolerance {
    double drift, slack;
    u64 drift_fraction;
    u32 slack_phase;

    __device__ Tolerance(double epsilon, bool loose)
        : drift(loose ? 0 : 4 * epsilon),
          slack(loose ? LOOSE_TOLERANCE : 0),
          drift_fraction(fraction_of(drift) + 1),
          slack_phase(PHASE_ERROR + (loose ? u32(LOOSE_TOLERANCE * 0x1p32) : 0)) {}

    // No less than the tolerance, as a phase.
    __device__ u32 at(u32 top) const {
        return least(phase(drift_fraction, top), u32(MOST_MISS * 0x1p32)) + slack_phase;
    }
};

// Kept in shared memory, to spare registers.
struct LatticeNotes {
    Candidates ranges[RANGES];
    u64 probes[PROBES];
    Tolerance tolerances[2];
};

__device__ inline LatticeNotes& lattice_notes() {
    static_assert(sizeof(LatticeNotes) <= sizeof(Notes::lattice));
    return *reinterpret_cast<LatticeNotes*>(notes().lattice);
}

// How many candidates from `top` on some gap rules out. If two positions are each within t of a
// point, their gap is within 2t of a whole number of steps. A gap that is not gains `gap` in phase
// per candidate, while 2t gains at most twice the drift, so it is a while before they meet.
__device__ inline u32 leap(const double* where, u32 count, const Tolerance& tolerance, u32 top) {
    const u32 allowed = 2 * tolerance.at(top);
    const u64 widening = 2 * tolerance.drift_fraction;
    float longest = 0;
#pragma unroll 1
    for (u32 i = threadIdx.x + 1; i < count; i += blockDim.x) {
        const u64 gap = fraction_of(where[i]) - fraction_of(where[i - 1]);
        const u32 now = phase(gap, top);
        if (gap > widening && now > allowed && now < -allowed) {
            const float room = float(-allowed - now), pace = float(gap) + float(widening);
            longest = most(longest, __fdividef(room, pace));
        }
    }
    // The factor outweighs the rounding of the floats.
    return team_most(u32(least(longest * (0.9999f * 0x1p32f), 0x1p31f)));
}

// The first of the next few candidates that the probes allow.
__device__ inline u32 first_probable(const Tolerance& tolerance, u32 first, u32 last) {
    const u64* probes = lattice_notes().probes;
    u32 found = NO_CANDIDATE;
#pragma unroll 1
    for (u32 top = first + threadIdx.x; top <= last && found == NO_CANDIDATE; top += blockDim.x) {
        const u32 allowed = tolerance.at(top);
        u32 passed = 0;
#pragma unroll 1
        while (passed < PROBES && phase(probes[passed], top) + allowed <= 2 * allowed) ++passed;
        if (passed == PROBES) found = top;
    }
    return team_any(found != NO_CANDIDATE) ? team_least(found) : NO_CANDIDATE;
}

// The predicate: a position that is off the lattice, or 0 if all are on it.
__device__ inline u32 misfit(const double* where, u32 count, const Tolerance& tolerance, u32 top) {
    const double steps = top, allowed = least(tolerance.drift * steps, MOST_MISS) + tolerance.slack;
    u32 found = 0;
#pragma unroll 1
    for (u32 i = threadIdx.x; i < count; i += blockDim.x) {
        const double level = where[i] * steps;
        if (fabs(level - rint(level)) > allowed) found = i;
    }
    return team_most(found);
}

__device__ inline Candidates candidates_for(u32 steps, double gap, const Tolerance& tolerance,
                                            double limit) {
    const double drift = 2 * tolerance.drift, slack = 2 * tolerance.slack;
    const double first = most(1.0, floor((steps - slack) / (gap + drift)));
    const double last = gap > drift ? least(limit, ceil((steps + slack) / (gap - drift))) : limit;
    return {u32(least(first, limit + 1)), u32(last)};
}

// One of a pixel's searches: with pile-ups, without them, or within reach.
struct Hunt {
    const Batch& batch;
    u32 pixel, number;

    __device__ u32& stalled() const { return batch.states[pixel].stalled; }

    // The next candidate, with the top bit set if the tolerance is the loose one.
    __device__ u32& cursor() const { return batch.states[pixel].cursors[number]; }

    __device__ u32 end(u32 loose, u32 top, u32 found) const {
        if (threadIdx.x == 0) cursor() = loose << 31 | top;
        return found;
    }

    // Whether to stall, after so many slices.
    __device__ bool is_spent(u32 slices) const {
        const u32 each = batch.budget / SLICE, drawn = team_claim(&batch.queue->slices, 1);
        if (slices < each && u64(drawn) * blockDim.x < u64(each) * batch.resident) return false;
        if (threadIdx.x == 0) stalled() = true, atomicAdd(&batch.queue->stalled, 1u);
        return true;
    }
};

// K, or 0 for none. `gap` and `epsilon` are fractions of the range.
__device__ inline u32 find_lattice(const Hunt& hunt, const double* where, u32 count, double gap,
                                   double epsilon) {
    const double limit = least(double(MOST_LEVELS), floor(1 / (16 * epsilon)));
    if (gap * limit < 0.5 || hunt.stalled()) return 0;
    auto& [ranges, probes, tolerances] = lattice_notes();
    if (threadIdx.x < RANGES) {
        const u32 loose = threadIdx.x / MOST_STEPS_IN_GAP, steps = threadIdx.x % MOST_STEPS_IN_GAP;
        const Tolerance tolerance(epsilon, loose);
        if (steps == 0) tolerances[loose] = tolerance;
        ranges[threadIdx.x] = candidates_for(steps + 1, gap, tolerance, limit);
    }
    if (threadIdx.x < PROBES) {
        const u32 scattered = __umulhi((threadIdx.x + 1) * 0x9e3779b9u, count);  // golden ratio
        probes[threadIdx.x] = fraction_of(where[scattered]);
    }
    u32 range = (hunt.cursor() >> 31) * MOST_STEPS_IN_GAP, top = hunt.cursor() & MOST_LEVELS;
    team_sync();
    const u32 at_once = CANDIDATES_PER_THREAD * blockDim.x;
    for (u32 turn = 0, spent = 0; range < RANGES;) {
        const u32 loose = range / MOST_STEPS_IN_GAP;
        // Both ends of one tolerance's ranges ascend, so no candidate need be seen twice.
        top = most(top, ranges[range].first);
        if (top > ranges[range].last) {
            if (++range == MOST_STEPS_IN_GAP) top = 0;
            continue;
        }
        const u32 slices = spent / SLICE;
        spent += TURN_COST + VALUE_COST * (count >> (__ffs(blockDim.x) - 1));
        if (turn++ && spent / SLICE > slices && hunt.is_spent(spent / SLICE))
            return hunt.end(loose, top, 0);
        if (ranges[range].last - top >= at_once) {
            const u32 skipped = leap(where, count, tolerances[loose], top);
            top += skipped;
            if (skipped >= at_once / 2) continue;
        }
        const u32 last = least(ranges[range].last, top + at_once - 1);
        top = least(first_probable(tolerances[loose], top, last), last + 1);
        if (top > last) continue;
        const u32 witness = misfit(where, count, tolerances[loose], top);
        if (witness == 0) return hunt.end(loose, top, top);
        // What ruled this candidate out is likely to rule out the next ones too.
        if (threadIdx.x == 0) probes[turn % PROBES] = fraction_of(where[witness]);
        team_sync();
        ++top;
    }
    return hunt.end(1, MOST_LEVELS, 0);
}
