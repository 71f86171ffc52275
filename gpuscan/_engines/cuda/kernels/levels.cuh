// From distinct values to integer levels, as take_levels in _method/levels.py.
#pragma once
#include "lattice.cuh"

// Distinct keys, ascending. below[i] - below[0] samples lie under the i-th, up to i = count.
template <class Key>
struct Values {
    Row<Key> keys;
    Row<u32> below;
    u32 count;

    __device__ double operator[](u32 i) const { return real_value(keys[i]); }
};

// The range of some floats. Lengths are halved if it would overflow.
struct Span {
    bool halved;
    double origin, length;

    __device__ Span(double low, double high)
        : halved(high - low > LARGEST_DOUBLE), origin(shrunk(low)), length(above(high)) {}

    __device__ double shrunk(double value) const { return halved ? value * 0.5 : value; }
    __device__ double grown(double value) const { return halved ? value * 2 : value; }
    __device__ double above(double value) const { return shrunk(value) - origin; }
    __device__ double position(double value) const { return above(value) / length; }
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
__device__ inline void write_levels(const Values<Key>& values, Row<Level> levels,
                                    LevelOf level_of) {
#pragma unroll 1
    for (u32 i = threadIdx.x; i < values.count; i += blockDim.x)
        levels[i] = {level_of(i), values.below[i] - values.below[0]};
}

__device__ inline u32 nearest_level(double where, u32 top) { return __double2uint_rn(where * top); }

// Call `write(at, i, level)` for the first value on each level. Returns how many there are.
template <class LevelOf, class Write>
__device__ inline u32 merge_levels(u32 count, LevelOf level_of, Write write) {
    const Part part = own_part(count);
    const u32 before = part.begin ? level_of(part.begin - 1) : ~0u;
    u32 own = 0, total;
#pragma unroll 1
    for (u32 i = part.begin, previous = before; i < part.end; ++i) {
        const u32 level = level_of(i);
        own += level != previous;
        previous = level;
    }
    u32 at = team_scan(own, total);
#pragma unroll 1
    for (u32 i = part.begin, previous = before; i < part.end; ++i) {
        const u32 level = level_of(i);
        if (level != previous) write(at++, i, level);
        previous = level;
    }
    return total;
}

template <class Key>
__device__ inline Ladder integer_levels(const Values<Key>& values, Row<Level> levels) {
    const Row<Key> keys = values.keys;
    const Key low = keys[0], range = keys[values.count - 1] - low;
    if (range <= MOST_LEVELS) {
        write_levels(values, levels, [&](u32 i) { return u32(keys[i] - low); });
        return {values.count, true, 1, false};
    }
    write_levels(values, levels, [&](u32 i) {
        return nearest_level(double(keys[i] - low) / double(range), MOST_LEVELS);
    });
    Key gap = range;
#pragma unroll 1
    for (u32 i = threadIdx.x + 1; i < values.count; i += blockDim.x)
        gap = least<Key>(gap, keys[i] - keys[i - 1]);
    return {values.count, false, double(team_least(gap)), false};
}

// The bits of the smallest gap, and of the smallest that is not noise. Positive doubles are
// ordered as their bits are, which spares the FP64 unit.
struct Gaps {
    u64 any, real;
};

// The K of some floats' lattice or 0, and their smallest gap.
struct Placed {
    u32 top;
    double gap;
};

__device__ inline double* positions(const Hunt& hunt, u32 count) {
    const Batch& batch = hunt.batch;
    if (count <= batch.pool_bytes / 8) return pool<double>(batch);
    return &row_of(batch, batch.places, hunt.pixel)[0];
}

// Fill in each value's position. `whole` says that the values are whole numbers.
template <class Reals>
__device__ inline Placed place_values(const Hunt& hunt, const Reals& values, u32 count,
                                      bool whole) {
    bool single = true;
    const Span span(values[0], values[count - 1]);
#pragma unroll 1
    for (u32 i = threadIdx.x; i < count; i += blockDim.x) {
        single &= fits_single(values[i]);
        positions(hunt, count)[i] = span.position(values[i]);
    }
    single = !team_any(!single);
    Gaps gaps = {~0ull, ~0ull};
#pragma unroll 1
    for (u32 i = threadIdx.x + 1; i < count; i += blockDim.x) {
        const double value = values[i], previous = values[i - 1];
        const double gap = span.shrunk(value) - span.shrunk(previous);
        gaps.any = least(gaps.any, bits_of(span.halved ? value - previous : gap));
        if (gap > 2 * span.shrunk(spacing(previous, value, single)))
            gaps.real = least(gaps.real, bits_of(gap));
    }
    gaps = team_reduce(
        gaps, [](Gaps a, Gaps b) { return Gaps{least(a.any, b.any), least(a.real, b.real)}; });
    if (whole || gaps.real == ~0ull) return {0, from_bits(gaps.any)};
    const double epsilon = span.shrunk(spacing(values[0], values[count - 1], single)) / span.length;
    const double gap = from_bits(gaps.real) / span.length;
    return {find_lattice(hunt, positions(hunt, count), count, gap, epsilon), from_bits(gaps.any)};
}

template <class Key>
__device__ inline Ladder real_levels(const Hunt& hunt, const Values<Key>& values,
                                     Row<Level> levels) {
    const bool whole = has_step(hunt.batch);
    if (const double low = values[0]; whole && values[values.count - 1] - low <= MOST_LEVELS) {
        write_levels(values, levels, [&](u32 i) { return u32(values[i] - low); });
        return {values.count, true, 1, false};
    }
    const Placed placed = place_values(hunt, values, values.count, whole);
    const double* where = positions(hunt, values.count);
    if (!placed.top) {
        write_levels(values, levels, [&](u32 i) { return nearest_level(where[i], MOST_LEVELS); });
        return {values.count, false, placed.gap, false};
    }
    const u32 count = merge_levels(
        values.count, [&](u32 i) { return nearest_level(where[i], placed.top); },
        [&](u32 at, u32 i, u32 level) { levels[at] = {level, values.below[i] - values.below[0]}; });
    const Span span(values[0], values[values.count - 1]);
    return {count, true, span.length / placed.top, span.halved};
}
