// The peak of L(M), as `search` in _method/verdict.py, and the stored curves.
//
// `search_first` covers each pixel's first chunk of bin counts. A pixel that must go on queues its
// other chunks. `bound_widths`, `bound_cuts` and `screen` settle those that a bound allows them to,
// `search_rest` evaluates the others, and `settle` joins their peaks. `screen` and `search_rest`
// stop when their budget is spent, and the host launches them again.
#pragma once
#include "keys.cuh"
#include "runs.cuh"
#include "screen.cuh"

constexpr u32 CHUNK_COST = 1024;  // instructions outside the inner loops, roughly
constexpr Fixed LOWEST = -0x7fffffffffffffffll;

// The highest of some L(M), the smallest M that has it, and the highest at any other M.
struct Best {
    Fixed peak = LOWEST, second = LOWEST;
    u32 bins = 0;
};

__device__ inline Best joined(Best a, Best b) {
    const bool first = a.peak > b.peak || (a.peak == b.peak && a.bins < b.bins);
    return first ? Best{a.peak, most(a.second, b.peak), a.bins}
                 : Best{b.peak, most(b.second, a.peak), b.bins};
}

__device__ inline Best team_best(Best own) {
    return team_reduce(own, [](Best a, Best b) { return joined(a, b); });
}

__device__ inline u32 chunks_up_to(u32 bins) { return (bins + CHUNK_BINS - 1) / CHUNK_BINS; }

__device__ inline Sweep sweep_of(const Batch& batch, Chunk chunk) {
    const u32 before = (chunk.bins - 1) / CHUNK_BINS * CHUNK_BINS;
    const u32 last = least(before + CHUNK_BINS, batch.states[chunk.pixel].last);
    Sweep sweep = sweep_of(batch, chunk.pixel, before + 1, last);
    sweep.tabled = before && has_tables(batch, sweep.top);
    return sweep;
}

// Evaluate the chunk that holds chunk.bins.
template <bool is_first>
__device__ inline Chunk search_chunk(const Batch& batch, Chunk chunk) {
    Best best;
    const auto visit = [&](u32 bins, Fixed value) { best = joined(best, {value, LOWEST, bins}); };
    if constexpr (is_first) sweep_any_chunk(sweep_of(batch, chunk), visit);
    else sweep_chunk(sweep_of(batch, chunk), visit);
    best = team_best(best);
    return {best.peak, chunk.pixel, best.bins, best.second >= best.peak - batch.tie};
}

KERNEL(5) search_first(const Batch batch) {
    const u32 index = team_index();
    if (index >= batch.pixels || batch.states[index].flag != FLAG_RESOLVED) return;
    if (batch.states[index].stalled) return;
    const Chunk best = search_chunk<true>(batch, {LOWEST, index, 1, false});
    Pixel& pixel = batch.states[index];
    if (threadIdx.x == 0) pixel.peak = best.peak, pixel.best_bins = best.bins;
    const bool enough = !batch.exhaustive && best.peak >= pixel.asymptote - batch.tie;
    const u32 chunks = enough ? 1 : chunks_up_to(pixel.last);
    if (chunks == 1 && !best.tied) return;
    const u32 start = team_claim(&batch.queue->chunks, chunks);
    if (threadIdx.x == 0) batch.queued[atomicAdd(&batch.queue->pixels, 1u)] = {start, chunks};
#pragma unroll 1
    for (u32 i = threadIdx.x; i < chunks; i += blockDim.x)
        batch.chunks[start + i] = i ? Chunk{LOWEST, index, i * CHUNK_BINS + 1, false} : best;
}

// Whether the bounds leave at most one M that can tie with the pixel's peak. The chunk gets it.
__device__ inline bool screen_chunk(const Sweep& sweep, Chunk& chunk) {
    const Batch& batch = sweep.batch;
    u32 sums[BINS_PER_LANE] = {};
    sum_pairs(sweep, sums);
    Best bound;
#pragma unroll 1
    for (u32 bins = sweep.first + threadIdx.x; bins <= sweep.last; bins += WARP) {
        const u64 gained = sweep.asymptote() + (u64(sums[0]) << weight_shift(sweep));
        bound = joined(bound, {Fixed(gained - penalty(batch, sweep.size, bins)), LOWEST, bins});
#pragma unroll
        for (u32 k = 1; k < BINS_PER_LANE; ++k) sums[k - 1] = sums[k];
    }
    bound = team_best(bound);
    const Fixed known = batch.states[chunk.pixel].peak;
    if (bound.peak < known - batch.tie) return true;
    const Fixed value = evaluate(sweep, bound.bins);
    if (bound.second >= most(known, value) - batch.tie) return false;
    if (threadIdx.x == 0) chunk = {value, chunk.pixel, bound.bins, false};
    return true;
}

// One warp for each chunk. It has no pool: pool_bytes is that of search_rest, for the costs.
KERNEL(5) screen(const Batch batch) {
    for (u32 spent = 0; spent < batch.budget;) {
        const u32 i = team_claim(&batch.queue->screened, 1);
        if (i >= batch.queue->chunks) return;
        const Sweep sweep = sweep_of(batch, batch.chunks[i]);
        spent += CHUNK_COST;
        if (sweep.first == 1 || batch.chunks[i].tied) continue;
        const u32 limit = least(cost_of(sweep), MOST_SCREEN_COST) / PAIR_COST;
        const u32 pairs = count_pairs(sweep, limit);
        spent += BINS_PER_LANE * PAIR_COST * pairs + sweep.distinct;
        if (pairs <= limit && screen_chunk(sweep, batch.chunks[i])) continue;
        if (threadIdx.x == 0) batch.open[atomicAdd(&batch.queue->open, 1u)] = i;
    }
}

KERNEL(4) search_rest(const Batch batch) {
    if (batch.queue->screened < batch.queue->chunks) return;
    for (u32 spent = 0; spent < batch.budget;) {
        const u32 turn = team_claim(&batch.queue->taken, 1);
        if (turn >= batch.queue->open) return;
        Chunk& chunk = batch.chunks[batch.open[turn]];
        spent += cost_of(sweep_of(batch, chunk)) + CHUNK_COST;
        const Chunk best = search_chunk<false>(batch, chunk);
        if (threadIdx.x == 0) chunk = best;
    }
}

// One team for each queued pixel, once all chunks are done.
KERNEL(5) settle(const Batch batch) {
    const Queue queue = *batch.queue;
    const bool screened = queue.screened >= queue.chunks || queue.chunks == queue.pixels;
    if (team_index() >= queue.pixels || !screened || queue.taken < queue.open) return;
    const auto [start, count] = batch.queued[team_index()];
    const Chunk* chunks = batch.chunks + start;
    Fixed peak = LOWEST;
    for (u32 i = threadIdx.x; i < count; i += blockDim.x) peak = most(peak, chunks[i].peak);
    peak = team_most(peak);
    u32 first = threadIdx.x;
    while (first < count && chunks[first].peak < peak - batch.tie) first += blockDim.x;
    const Chunk best = chunks[team_least(first)];
    Pixel& pixel = batch.states[best.pixel];
    if (threadIdx.x == 0) pixel.peak = peak, pixel.best_bins = best.bins;
    if (!best.tied) return;
    first = ~0u;
    sweep_chunk(sweep_of(batch, best), [&](u32 bins, Fixed value) {
        if (value >= pixel.peak - batch.tie) first = least(first, bins);
    });
    first = team_least(first);
    if (threadIdx.x == 0) pixel.best_bins = first;
}

// One team for each pixel and chunk, from the `stage`-th on.
KERNEL(6) trace_curves(const Batch batch) {
    const u32 chunks = chunks_up_to(batch.curves), turn = batch.stage + team_index();
    const u32 index = turn / chunks, before = turn % chunks * CHUNK_BINS;
    if (index >= batch.pixels || batch.states[index].flag == DELIVERED) return;
    const u32 last = least(before + CHUNK_BINS, batch.curves);
    double* stored = reinterpret_cast<double*>(figures_of(batch, index) + 1);
    if (batch.states[index].flag != FLAG_RESOLVED) {
        for (u32 i = before + threadIdx.x; i < last; i += blockDim.x) stored[i] = not_a_number();
        return;
    }
    sweep_any_chunk(sweep_of(batch, index, before + 1, last),
                    [&](u32 bins, Fixed value) { stored[bins - 1] = double(value) * batch.unit; });
}
