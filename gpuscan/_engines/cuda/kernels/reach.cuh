// One team per pixel: the samples within reach of the median and their lattice, as
// _method/reach.py.
#pragma once
#include "select.cuh"

// The distinct values that were judged, as doubles. Integers are taken about their middle one.
struct Judged {
    const Batch& batch;
    u32 pixel, first, middle;

    __device__ u64 key(u32 i) const {
        return load_bits(batch.values, most(4u, batch.key_bytes), pixel * batch.room + i);
    }
    __device__ double operator[](u32 i) const {
        const u64 own = key(first + i);
        if (batch.real_keys) return batch.key_bytes == 8 ? real_value(own) : real_value(u32(own));
        return first + i < middle ? -double(key(middle) - own) : double(own - key(middle));
    }
    __device__ u32 below(u32 i) const { return row_of(batch, batch.below, pixel)[first + i]; }
    __device__ u32 samples(Part part) const { return below(part.end) - below(part.begin); }
    __device__ u32 count(u32 i) const { return samples({i, i + 1}); }
};

__device__ inline Part without_strays(const Judged& values, u32 count) {
    Part part = {0, count};
    const double rare = REACH_FEW_SAMPLES * values.samples(part);
    while (part.end - part.begin > REACH_FEW_VALUES) {
        const double low = values[part.begin + 1] / 2, high = values[part.end - 2] / 2;
        const double far = REACH_STRAY * (high - low);
        if (low - values[part.begin] / 2 > far && values.count(part.begin) <= rare) ++part.begin;
        else if (values[part.end - 1] / 2 - high > far && values.count(part.end - 1) <= rare)
            --part.end;
        else break;
    }
    if (part.end - part.begin == count || values.batch.keep_pileups) return part;
    u32 commonest = 0;
#pragma unroll 1
    for (u32 i = part.begin + 1 + threadIdx.x; i + 1 < part.end; i += blockDim.x)
        commonest = most(commonest, values.count(i));
    const u32 enough = least_pile(team_most(commonest));
    return {part.begin + (values.count(part.begin) >= enough),
            part.end - (values.count(part.end - 1) >= enough)};
}

__device__ inline Part near_median(const Judged& values, Part all) {
    const u32 size = values.samples(all);
    const auto ranked = [&](u32 rank) {  // a sixteenth, so that nothing overflows
        const u32 wanted = values.below(all.begin) + rank;
        return values[first_where(all, [&](u32 i) { return values.below(i + 1) > wanted; })] / 16;
    };
    const double median = (ranked((size - 1) / 2) + ranked(size / 2)) / 2;
    for (u32 tail = size / 4; tail; tail /= 2) {
        const double reach = REACH_REACH * (ranked(size - 1 - tail) - ranked(tail));
        const Part near = {
            first_where(all, [&](u32 i) { return median - values[i] / 16 <= reach; }),
            first_where(all, [&](u32 i) { return values[i] / 16 - median > reach; })};
        const bool few = near.begin - all.begin + all.end - near.end <= REACH_FEW_VALUES ||
                         size - values.samples(near) <= REACH_FEW_SAMPLES * size;
        if (reach > 0 && few) return near;
    }
    return all;
}

__device__ inline u64 common_divisor(const Judged& values, u32 count) {
    const auto of_two = [](u64 a, u64 b) {
#pragma unroll 1
        while (b && a != 1) {
            const u64 rest = a % b;
            a = b, b = rest;
        }
        return a;
    };
    u64 divisor = 0;
#pragma unroll 1
    for (u32 i = threadIdx.x + 1; i < count && divisor != 1; i += blockDim.x)
        divisor = of_two(u64(values[i] - values[i - 1]), divisor);
    return team_any(divisor == 1) ? 1 : team_reduce(divisor, of_two);
}

// What the later kernels see of a pixel.
struct Points {
    Row<double> places;
    Row<u32> ranks;
    const Reach& reach;

    __device__ Points(const Batch& batch, u32 pixel)
        : places(row_of(batch, batch.places, pixel)),
          ranks(row_of(batch, batch.ranks, pixel)),
          reach(batch.reaches[pixel]) {}

    __device__ u32 count(u32 i) const { return ranks[i + 1] - ranks[i]; }
    __device__ double gap(u32 i) const { return places[i + 1] - places[i]; }

    // Whether the i-th value has the next one a single level away. For i = -1, it has not.
    __device__ bool touching(u32 i) const {
        return reach.on_lattice && i < reach.distinct - 1 && gap(i) == 1;
    }

    // The larger count of the two levels beside it.
    __device__ u32 beside(u32 i) const {
        return most(touching(i - 1) ? count(i - 1) : 0, touching(i) ? count(i + 1) : 0);
    }
};

// Causes compete by weight * share * step^2, and the earlier one wins a tie.
__device__ inline void compete(Reach& reach, double weight, u32 cause, double step, double share) {
    const double error = weight * share * (step * step);
    if (threadIdx.x == 0 && error > reach.error)
        reach.error = error, reach.cause = cause, reach.step = step, reach.share = share;
}

// Narrow a pixel's values to those within reach, and find their lattice again if any went.
KERNEL(6) find_reach(const Batch batch) {
    const u32 pixel = team_index();
    if (pixel >= batch.pixels || batch.states[pixel].flag != FLAG_RESOLVED) return;
    const Pixel& state = batch.states[pixel];
    Judged values = {batch, pixel, state.first, state.first + state.values / 2};
    const Part near = near_median(values, without_strays(values, state.values));
    u32 count = near.end - near.begin, top = is_whole(batch) ? 0 : state.lattice;
    values.first += near.begin;
    if (!is_whole(batch) && count < state.values)
        top = place_values({batch, pixel, 2}, values, count, false).top;
    if (threadIdx.x == 0) batch.reaches[pixel].first = values.first;
    if (threadIdx.x == 0) batch.reaches[pixel].distinct = count, batch.reaches[pixel].top = top;
}

// How a pixel's values become places.
struct Placing {
    Span span;
    double unit;
};

__device__ inline void take_moments(const Points& points, Reach& reach) {
    double sum = 0, squares = 0;
#pragma unroll 1
    for (u32 i = threadIdx.x; i < reach.distinct; i += blockDim.x)
        sum += points.count(i) * points.places[i];
    const double mean = team_sum(sum) / reach.size;
#pragma unroll 1
    for (u32 i = threadIdx.x; i < reach.distinct; i += blockDim.x)
        squares += points.count(i) * ((points.places[i] - mean) * (points.places[i] - mean));
    squares = team_sum(squares);
    if (threadIdx.x == 0) reach.mean = mean, reach.sigma = sqrt(squares / reach.size);
}

// List the values within reach, their places and ranks, and take their moments.
KERNEL(6) list_reach(const Batch batch) {
    const u32 pixel = team_index();
    if (pixel >= batch.pixels || batch.states[pixel].flag != FLAG_RESOLVED) return;
    Reach& reach = batch.reaches[pixel];
    const Pixel& state = batch.states[pixel];
    const Judged values = {batch, pixel, reach.first, state.first + state.values / 2};
    const u32 count = reach.distinct;
    const Span range(values[0], values[count - 1]);
    const bool whole = is_whole(batch) && range.length < REACH_LARGEST_WHOLE;
    const Placing& placing =
        team_keep(Placing{range, whole ? double(common_divisor(values, count)) : range.length});
    const Span& span = placing.span;
    const u32 top = reach.top;
    if (threadIdx.x == 0) {
        reach.size = values.samples({0, count}), reach.on_lattice = whole || top;
        reach.unit = top ? span.grown(placing.unit / top) : placing.unit;
        reach.error = reach.step = reach.share = reach.on_lattice;
        reach.cause = reach.on_lattice ? CAUSE_STORED : CAUSE_NONE;
    }
    const Row<u32> ranks = row_of(batch, batch.ranks, pixel);
    u32 distinct = count;
    if (top) {
        const auto level_of = [&](u32 i) { return nearest_level(span.position(values[i]), top); };
        distinct = merge_levels(count, level_of, [&](u32 at, u32 i, u32) { ranks[at] = i; });
    }
    team_sync();
#pragma unroll 1
    for (u32 at = threadIdx.x; at < distinct; at += blockDim.x) {
        const u32 i = top ? ranks[at] : at;
        const double value = values[i], place = span.above(value) / placing.unit;
        if (batch.reals) row_of(batch, batch.reals, pixel)[at] = value;
        row_of(batch, batch.places, pixel)[at] = top ? rint(place * top) : span.grown(place);
        ranks[at] = values.below(i);
    }
    if (threadIdx.x == 0) ranks[distinct] = values.below(count), reach.distinct = distinct;
    team_sync();
    take_moments(Points(batch, pixel), reach);
}
