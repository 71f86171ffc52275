// One warp for each queued pixel with more samples than levels. It tabulates the levels in global
// memory, and rules out whole chunks by the bound of _engines/cpu/widths.py, a width to a lane.
#pragma once
#include "cuts.cuh"

constexpr u32 STRETCHES = 64;
constexpr u32 WIDEST = WARP - 2;  // a lane keeps the best sums up to its last 32 edges
constexpr double EXCESS = 0.25;   // roughly, the nats for each level by which the bound is too high
constexpr double NO_CUT = -1e300;

// S(M) <= most - price * M wherever K / M rounds down to one width.
struct Limit {
    double most, price;
};

// `best` is this lane's column of a square in the pool.
__device__ inline Limit bound_by_width(const Sweep& sweep, u32 width, double* best) {
    const u32 *below = sweep.below(), top = sweep.top;
    const auto rank = [&](u32 edge) { return edge < top ? below[edge] : sweep.size; };
    const auto gain = [&](u32 n) { return __ldg(sweep.batch.gains + n) * sweep.batch.unit; };
    const auto at = [=](u32 edge) -> double& { return best[edge % WARP * WARP]; };
#pragma unroll 1
    for (u32 edge = 0; edge < WARP; ++edge) at(edge) = NO_CUT;
    at(0) = 0, at(width) = gain(rank(width));
    double earned = 0, falls = 0, price = 0;
#pragma unroll 1
    for (u32 done = width, stop; done < top; done = stop) {
        stop = least(top, done + top / STRETCHES + 1);
        const double samples = (rank(stop) - rank(done)) * (width + 0.5) / (stop - done);
        const double before = price;
        price = samples * samples / (samples + 1);
        earned += price * (stop - done), falls += most(0.0, before - price);
#pragma unroll 1
        for (u32 edge = done + 1; edge <= stop; ++edge) {
            COUNT(widths);
            const u32 start = edge - width, under = rank(edge);
            at(edge) = price + most(at(start) + gain(under - below[start]),
                                    at(start - 1) + gain(under - below[start - 1]));
        }
    }
    // No term is negative, and the factor is far above the rounding of 2^16 of them.
    return {(at(top) + falls) * (1 + 1e-9) + 1e-6, earned / top};
}

// The highest bound on the L(M) of one chunk.
__device__ inline Best bound_of_chunk(const Sweep& sweep, const Limit* limits, u32 chunk) {
    const Batch& batch = sweep.batch;
    const u32 last = least(sweep.last, (chunk + 1) * CHUNK_BINS);
    Best best;
#pragma unroll 1
    for (u32 bins = chunk * CHUNK_BINS + 1 + threadIdx.x; bins <= last; bins += WARP) {
        const Limit limit = limits[sweep.top / bins];
        const Fixed sum = Fixed(least((limit.most - limit.price * bins) / batch.unit, 0x1p62)) + 1;
        best = joined(best, {Fixed(sum - penalty(batch, sweep.size, bins)), LOWEST, bins});
    }
    return team_best(best);
}

KERNEL(4) bound_widths(const Batch batch) {
    if (team_index() >= batch.queue->pixels) return;
    const auto [start, count] = batch.queued[team_index()];
    Chunk* chunks = batch.chunks + start;
    Pixel& pixel = batch.states[chunks->pixel];
    if (count == 1) return;
    const Sweep sweep = sweep_of(batch, chunks->pixel, CHUNK_BINS + 1, pixel.last);
    if (repays_cuts(batch, pixel)) {  // a peak that ties make is about as high as the last L(M)
        const Fixed value = evaluate(sweep, sweep.last);
        if (threadIdx.x == 0) pixel.peak = most(pixel.peak, value);
    }
    if (!has_tables(batch, pixel.top)) return;
    tabulate_below(sweep, sweep.below()), tabulate_joined(sweep, sweep.joined());
    Fixed known = pixel.peak;
    team_sync();
    // At M = K the curve is A - D. If that is near the peak, the widths are too loose to help.
    const Fixed lead = known - Fixed(sweep.asymptote() - penalty(batch, sweep.size, sweep.last));
    if (fabs(lead * batch.unit) <= EXCESS * sweep.top) return;
    Limit* limits = reinterpret_cast<Limit*>(pool<double>(batch) + WARP * WARP);
    const u32 width = threadIdx.x, widest = least(WIDEST, sweep.top / sweep.first);
    if (width >= sweep.top / sweep.last && width <= widest)
        limits[width] = bound_by_width(sweep, width, pool<double>(batch) + width);
    team_sync();
    const u32 first = chunks_up_to(most(sweep.top / (WIDEST + 1), 1u));
    Best highest;
    for (u32 i = first; i < count; ++i) highest = joined(highest, bound_of_chunk(sweep, limits, i));
    if (highest.bins) known = most(known, evaluate(sweep, highest.bins));
    for (u32 i = first; i < count; ++i)
        if (bound_of_chunk(sweep, limits, i).peak < known - batch.tie && threadIdx.x == 0)
            chunks[i].tied = true;
    if (threadIdx.x == 0) pixel.peak = known;
}
