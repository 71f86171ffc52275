// One team per pixel: what its ties say. Values from a table, as _method/table.py, or one that
// repeats.
#pragma once
#include "reach.cuh"

// A running sum over some values: where it ends, and its extremes on the way.
struct Walk {
    int sum = 0, lowest = 0, highest = 0;
};

__device__ inline Walk then(Walk a, Walk b) {
    return {a.sum + b.sum, least(a.lowest, a.sum + b.lowest), most(a.highest, a.sum + b.highest)};
}

__device__ inline bool has_lone_ties(const Points& points) {
    const Part part = own_part(points.reach.distinct);
    Walk own, all;
#pragma unroll 1
    for (u32 i = part.begin; i < part.end; ++i) {
        const int sides = points.touching(i - 1) + points.touching(i);
        const int move = sides ? -sides : int(least<u32>(points.count(i) - 1, TABLE_MOST_REPEATS));
        own = then(own, {move, move, move});
    }
    team_scan(own, all, [](Walk a, Walk b) { return then(a, b); });
    return most(all.highest, all.sum - all.lowest) >= TABLE_LEAST_EVIDENCE;
}

__device__ inline u32 crowd(const Points& points, u32 i) {
    return u32(least<u64>(u64(points.count(i)) * points.count(i + 1), TABLE_CROWDED));
}

__device__ inline double middle_of_gap(const Points& points, u32 i) {
    return points.places[i + 1] - points.reach.mean - points.gap(i) / 2;
}

// The weight of a gap in the fit: 0 if it may skip an entry.
__device__ inline double gap_weight(const Points& points, u32 i) {
    const u32 end = least(i + TABLE_WINDOW + 1, points.reach.distinct - 1);
    double smallest = points.gap(i);
#pragma unroll 1
    for (u32 j = most<u32>(i, TABLE_WINDOW) - TABLE_WINDOW; j < end; ++j)
        smallest = least(smallest, points.gap(j));
    return points.gap(i) < TABLE_SINGLE * smallest ? (crowd(points, i) - 1) / points.gap(i) : 0;
}

// The rms distance between entries, in places, or 0.
__device__ inline double table_step(const Points& points) {
    const u32 gaps = points.reach.distinct - 1;
    double total = 0, centre = 0, usual = 0, spread = 0, slope = 0, error = 0;
#pragma unroll 1
    for (u32 i = threadIdx.x; i < gaps; i += blockDim.x) {
        const double weight = gap_weight(points, i);
        total += weight, centre += weight * middle_of_gap(points, i),
            usual += weight * points.gap(i);
    }
    total = team_sum(total);
    if (total == 0) return 0;
    centre = team_sum(centre) / total, usual = team_sum(usual) / total;
#pragma unroll 1
    for (u32 i = threadIdx.x; i < gaps; i += blockDim.x) {
        const double off = middle_of_gap(points, i) - centre,
                     weighted = gap_weight(points, i) * off;
        spread += weighted * off, slope += weighted * (points.gap(i) - usual);
    }
    spread = team_sum(spread);
    slope = team_sum(slope) / (spread + total * (usual * usual));
    const auto step = [&](u32 i) {
        if (crowd(points, i) == TABLE_CROWDED) return points.gap(i);
        const double line = most(usual + slope * (middle_of_gap(points, i) - centre), usual / 2);
        return points.gap(i) / most(floor(points.gap(i) / line + TABLE_HALF), 1.0);
    };
#pragma unroll 1
    for (u32 i = threadIdx.x; i <= gaps; i += blockDim.x) {
        const double left = step(most(i, 1u) - 1), right = step(least(i, gaps - 1));
        const double width = least((left + right) / 2, 2 * least(left, right));
        error += points.count(i) * (width * width);
    }
    return sqrt(team_sum(error) / points.reach.size);
}

KERNEL(4) find_table(const Batch batch) {
    const u32 pixel = team_index();
    if (pixel >= batch.pixels || batch.states[pixel].flag != FLAG_RESOLVED) return;
    const Points points(batch, pixel);
    Reach& reach = batch.reaches[pixel];
    u32 tied = 0, commonest = 0;
#pragma unroll 1
    for (u32 i = threadIdx.x; i < reach.distinct; i += blockDim.x) {
        tied += points.count(i) > 1;
        if (i > 0 && i + 1 < reach.distinct) commonest = most(commonest, points.count(i));
    }
    commonest = team_most(commonest);
    const bool called_for = reach.size - reach.distinct >= TABLE_LEAST_REPEATED * reach.size &&
                            team_sum(tied) >= TABLE_LEAST_TIED * reach.distinct &&
                            has_lone_ties(points);
    const double entry = called_for ? table_step(points) : 0;
    if (threadIdx.x) return;
    reach.entry = entry;
    reach.largest = most(commonest, most(points.count(0), points.count(reach.distinct - 1)));
    reach.repeats =
        commonest >= PRECISION_LEAST_REPEATS && 2 * (commonest - 1) > reach.size - reach.distinct;
}
