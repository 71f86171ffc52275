// From distinct values to integer levels, as take_levels in _method/levels.py.
#pragma once
#include "lattice.cuh"

// Distinct keys, ascending. below[i] - below[0] samples lie under the i-th, up to i = count.
template <class Key>
struct Values {
    const Key* keys;
    const u32* below;
    u32 count;
};

// How many levels were written, and how to get the smallest gap in the data's units.
struct Ladder {
    u32 count;
    bool uniform;
    double length;  // of one level if `uniform`, else of the smallest gap
    bool halved;    // lengths were halved because the range overflows

    __device__ double step(u32 gap) const {
        return uniform ? gap * length * (halved ? 2 : 1) : length;
    }
};

// One level for each value.
template <class Key, class LevelOf>
__device__ inline void write_levels(const Values<Key>& values, Level* levels, LevelOf level_of) {
    for (u32 i = threadIdx.x; i < values.count; i += blockDim.x)
        levels[i] = {level_of(i), values.below[i] - values.below[0]};
}

__device__ inline u32 nearest_level(double where, u32 top) {
    return __double2uint_rn(where * top);
}

// One level for the values at each point of a lattice. Returns how many there are.
template <class Key>
__device__ inline u32 merge_levels(const Values<Key>& values, const double* where, u32 top,
                                   Level* levels) {
    const Part part = own_part(values.count);
    const u32 before = part.begin ? nearest_level(where[part.begin - 1], top) : ~0u;
    u32 own = 0, total;
    for (u32 i = part.begin, previous = before; i < part.end; ++i) {
        const u32 level = nearest_level(where[i], top);
        own += level != previous;
        previous = level;
    }
    u32 at = block_scan(own, total);
    for (u32 i = part.begin, previous = before; i < part.end; ++i) {
        const u32 level = nearest_level(where[i], top);
        if (level != previous) levels[at++] = {level, values.below[i] - values.below[0]};
        previous = level;
    }
    return total;
}

template <class Key>
__device__ inline Ladder integer_levels(const Values<Key>& values, Level* levels) {
    const Key* keys = values.keys;
    const Key low = keys[0], range = keys[values.count - 1] - low;
    if (range <= MOST_LEVELS) {
        write_levels(values, levels, [&](u32 i) { return u32(keys[i] - low); });
        return {values.count, true, 1, false};
    }
    write_levels(values, levels, [&](u32 i) {
        return nearest_level(double(keys[i] - low) / double(range), MOST_LEVELS);
    });
    Key gap = range;
    for (u32 i = threadIdx.x + 1; i < values.count; i += blockDim.x)
        gap = least<Key>(gap, keys[i] - keys[i - 1]);
    return {values.count, false, double(block_least(gap)), false};
}

// The bits of the smallest gap, and of the smallest that is not noise. Positive doubles are
// ordered as their bits are, which spares the FP64 unit.
struct Gaps {
    u64 any, real;
};

// `whole` says that the values are whole numbers. `where` has room for a double per value.
template <class Key>
__device__ inline Ladder real_levels(const Values<Key>& values, bool whole, double* where,
                                     Level* levels) {
    const Key* keys = values.keys;
    const double low = real_value(keys[0]), high = real_value(keys[values.count - 1]);
    if (whole && high - low <= MOST_LEVELS) {
        write_levels(values, levels, [&](u32 i) { return u32(real_value(keys[i]) - low); });
        return {values.count, true, 1, false};
    }
    bool single = true;
    if constexpr (sizeof(Key) == 8) {
        for (u32 i = threadIdx.x; i < values.count; i += blockDim.x)
            single &= fits_single(real_value(keys[i]));
        single = !__syncthreads_or(!single);
    }
    const bool halved = high - low > LARGEST_DOUBLE;
    const auto shrunk = [halved](double value) { return halved ? value * 0.5 : value; };
    const double origin = shrunk(low), span = shrunk(high) - origin;
    Gaps gaps = {~0ull, ~0ull};
    for (u32 i = threadIdx.x; i < values.count; i += blockDim.x) {
        const double value = real_value(keys[i]);
        where[i] = (shrunk(value) - origin) / span;
        if (i == 0) continue;
        const double previous = real_value(keys[i - 1]), gap = shrunk(value) - shrunk(previous);
        gaps.any = least(gaps.any, bits_of(halved ? value - previous : gap));
        if (gap > 2 * shrunk(spacing(previous, value, single)))
            gaps.real = least(gaps.real, bits_of(gap));
    }
    gaps = block_reduce(gaps, [](Gaps a, Gaps b) {
        return Gaps{least(a.any, b.any), least(a.real, b.real)};
    });
    if (!whole && gaps.real != ~0ull) {
        const double epsilon = shrunk(spacing(low, high, single)) / span;
        if (const u32 top = find_lattice(where, values.count, from_bits(gaps.real) / span, epsilon))
            return {merge_levels(values, where, top, levels), true, span / top, halved};
    }
    write_levels(values, levels, [&](u32 i) { return nearest_level(where[i], MOST_LEVELS); });
    return {values.count, false, from_bits(gaps.any), false};
}
