// One team per pixel: the combs of _method/comb.py. The team lists the teeth in its notes, and its
// first thread fits them.
#pragma once
#include "mantissa.cuh"

// Fit `count` teeth, whose ascending places are `place(0)` and so on, and let the step compete.
template <class Place>
__device__ inline void fit_comb(Reach& reach, Place place, u32 count, bool whole, double held) {
    const auto gap = [&](u32 i) { return place(i) - place(i - 1); };
    double smallest = gap(1), usual = 0;
    u32 singles = 0;
#pragma unroll 1
    for (u32 i = 2; i < count; ++i) smallest = least(smallest, gap(i));
    if (smallest == 0) return;
#pragma unroll 1
    for (u32 i = 1; i < count; ++i)
        if (gap(i) < TABLE_SINGLE * smallest) usual += gap(i), ++singles;
    usual /= singles;
    const double per_step = 1 / usual;
    const auto scatter_at = [&](double step) {
        double low = place(0), high = low, multiple = 0;
#pragma unroll 1
        for (u32 i = 1; i < count; ++i) {
            multiple += floor(gap(i) * per_step + TABLE_HALF);
            const double miss = place(i) - step * multiple;
            low = least(low, miss), high = most(high, miss);
        }
        return high - low;
    };
    double step = usual, move = usual / 4;
#pragma unroll 1
    for (u32 left = COMB_HALVINGS; left; --left, move /= 2)
        step += scatter_at(step * (1 + COMB_MARGIN)) < scatter_at(step * (1 - COMB_MARGIN)) ? move
                                                                                            : -move;
    const double scatter = scatter_at(step) / step;
    if (scatter > COMB_MOST_SCATTER || step < COMB_LEAST_LEVELS * reach.on_lattice) return;
    // Taylor's series of sin(x)/x at π times the scatter, good to 1e-6.
    const double square = 9.869604401089358 * scatter * scatter;
    const double share = 1 - square * (1.0 / 6 - square * (1.0 / 120 - square * (1.0 / 5040)));
    const u32 kind = whole ? COMB_WHOLE : share >= COMB_EXACT_SHARE ? COMB_EXACT : COMB_ROUGH;
    compete(reach, pick(kind, PRECISION_COMB_WEIGHTS), CAUSE_HIDDEN, step, share * held);
}

// The next value below or above those within reach. Its count is 0 if there is none.
struct Beyond {
    double place = 0;
    u32 count = 0;
};

__device__ inline Beyond beyond(const Batch& batch, u32 pixel, const Points& points, bool above) {
    const Pixel& state = batch.states[pixel];
    const Reach& reach = points.reach;
    const Judged values = {batch, pixel, reach.first, state.first + state.values / 2};
    const u32 end = points.ranks[reach.distinct];
    if (above ? end == state.n_valid : reach.first == 0) return {};
    const Part judged = {0, state.first + state.values - reach.first};
    const auto is_past = [&](u32 i) { return values.below(i) >= end; };
    const u32 next = above ? first_where(judged, is_past) : ~0u;
    return {(values[next] - values[0]) / reach.unit, values.count(next)};
}

// Leave the indexes of the teeth in `teeth`, and return how many there are.
__device__ inline u32 list_teeth(const Points& points, u32* teeth) {
    const double size = points.reach.size;
    const double usual = COMB_TIMES_USUAL * size / points.reach.distinct;
    const double enough = most<double>(COMB_LEAST_COUNT, most(usual, size / COMB_MOST_TEETH));
    if (points.reach.largest < enough) return 0;
    const auto is_tooth = [&](u32 i) {
        return i64(points.count(i)) - COMB_TIMES_BESIDE * i64(points.beside(i)) >= enough;
    };
    const Part part = own_part(points.reach.distinct);
    u32 own = 0, count;
#pragma unroll 1
    for (u32 i = part.begin; i < part.end; ++i) own += is_tooth(i);
    u32 at = team_scan(own, count);
#pragma unroll 1
    for (u32 i = part.begin; own && i < part.end; ++i)
        if (is_tooth(i)) teeth[at++] = i;
    team_sync();
    return count;
}

__device__ inline void try_combs(const Batch& batch, u32 pixel, const Points& points, bool table) {
    static_assert(sizeof(Notes::lattice) >= sizeof(u32) * (COMB_MOST_TEETH + 2));
    Reach& reach = batch.reaches[pixel];
    u32* teeth = reinterpret_cast<u32*>(notes().lattice);
    u32 first = 1, end = 1 + list_teeth(points, teeth + 1);
    if (threadIdx.x) return;
    if (table && reach.distinct <= COMB_FEW_VALUES)
        fit_comb(reach, [&](u32 i) { return points.places[i]; }, reach.distinct,
                 true, 1);
    if (end == first) return;
    constexpr u32 LOW = ~0u, HIGH = ~1u;
    const Beyond low = beyond(batch, pixel, points, false);
    const Beyond high = beyond(batch, pixel, points, true);
    const auto place = [&](u32 k) {
        return teeth[k] < HIGH ? points.places[teeth[k]] : teeth[k] == LOW ? low.place : high.place;
    };
    const auto count = [&](u32 k) -> i64 {
        return teeth[k] < HIGH ? points.count(teeth[k]) : teeth[k] == LOW ? low.count : high.count;
    };
    const auto below = [&](u32 k) { return points.ranks[least(teeth[k], reach.distinct)]; };
    const auto upto = [&](u32 k) { return points.ranks[least(teeth[k] + 1, reach.distinct)]; };
    if (low.count >= PILEUP_COUNT && -low.place >= TABLE_HALF * (place(1) - low.place))
        teeth[--first] = LOW;
    const double empty = high.place - points.places[reach.distinct - 1];
    if (high.count >= PILEUP_COUNT && empty >= TABLE_HALF * (high.place - place(end - 1)))
        teeth[end++] = HIGH;
    i64 held = 0, own = 0;
#pragma unroll 1
    for (u32 k = first; k < end; ++k) {
        held += count(k), own += teeth[k] < HIGH ? count(k) : 0;
        if (k + 1 < end && place(k + 1) - place(k) <= COMB_WIDEST * reach.sigma &&
            COMB_BETWEEN * i64(below(k + 1) - upto(k)) <= count(k) + count(k + 1))
            continue;
        if (k > first && held >= COMB_LEAST_SHARE * reach.size)
            fit_comb(reach, [&](u32 i) { return place(first + i); }, k + 1 - first,
                     false, double(own) / reach.size);
        first = k + 1, held = own = 0;
    }
}

KERNEL(4) find_comb(const Batch batch) {
    const u32 pixel = team_index();
    if (pixel >= batch.pixels || batch.states[pixel].flag != FLAG_RESOLVED) return;
    try_combs(batch, pixel, Points(batch, pixel), batch.reaches[pixel].entry > 0);
}
