// The peak of L(M), as `search` in _method/verdict.py, and the stored curves.
//
// `search_first` covers each pixel's first chunk of bin counts. A pixel that must go on queues its
// other chunks, `search_rest` shares them among all blocks, and `settle` joins their peaks.
#pragma once
#include "keys.cuh"
#include "sweep.cuh"

constexpr Fixed LOWEST = -0x7fffffffffffffffll;

__device__ inline u32 chunks_up_to(u32 bins) { return (bins + CHUNK_BINS - 1) / CHUNK_BINS; }

// Search the chunk that holds chunk.bins. Returns its peak, or chunk.peak if that is higher, and
// its smallest M that ties with that.
__device__ inline Chunk search_chunk(const Batch& batch, const Pixel& pixel, Chunk chunk) {
    const u32 first = (chunk.bins - 1) / CHUNK_BINS * CHUNK_BINS + 1;
    const u32 count = least<u32>(CHUNK_BINS, pixel.last - first + 1);
    sweep_chunk(batch, chunk.pixel, pixel, first, first + count - 1);
    Fixed peak = chunk.peak;
    for (u32 i = threadIdx.x; i < count; i += blockDim.x) peak = most(peak, curve[i]);
    peak = block_most(peak);
    u32 best = threadIdx.x;
    while (best < count && curve[best] < peak - batch.tie) best += blockDim.x;
    return {peak, chunk.pixel, first + block_least(best)};
}

__device__ inline void record_peak(const Batch& batch, const Chunk& best) {
    if (threadIdx.x) return;
    batch.states[best.pixel].peak = best.peak;
    batch.states[best.pixel].best_bins = best.bins;
}

KERNEL(4) search_first(const Batch batch) {
    const Pixel pixel = batch.states[blockIdx.x];
    if (pixel.flag != FLAG_RESOLVED) return;
    const Chunk best = search_chunk(batch, pixel, {LOWEST, blockIdx.x, 1});
    const u32 chunks = chunks_up_to(pixel.last);
    if (chunks == 1 || (!batch.exhaustive && best.peak >= pixel.asymptote - batch.tie))
        return record_peak(batch, best);
    const u32 start = block_claim(&batch.queue->chunks, chunks);
    if (threadIdx.x == 0) batch.queued[atomicAdd(&batch.queue->pixels, 1u)] = start;
    for (u32 i = threadIdx.x; i < chunks; i += blockDim.x)
        batch.chunks[start + i] = i ? Chunk{LOWEST, blockIdx.x, i * CHUNK_BINS + 1} : best;
}

KERNEL(4) search_rest(const Batch batch) {
    const u32 queued = batch.queue->chunks;
    for (u32 i; (i = block_claim(&batch.queue->taken, 1)) < queued;) {
        const Chunk chunk = batch.chunks[i];
        if (chunk.bins <= CHUNK_BINS) continue;
        const Chunk best = search_chunk(batch, batch.states[chunk.pixel], chunk);
        if (threadIdx.x == 0) batch.chunks[i] = best;
    }
}

KERNEL(4) settle(const Batch batch) {
    for (u32 turn = blockIdx.x; turn < batch.queue->pixels; turn += gridDim.x) {
        const Chunk* chunks = batch.chunks + batch.queued[turn];
        const Pixel pixel = batch.states[chunks[0].pixel];
        const u32 count = chunks_up_to(pixel.last);
        Fixed peak = LOWEST;
        for (u32 i = threadIdx.x; i < count; i += blockDim.x) peak = most(peak, chunks[i].peak);
        peak = block_most(peak);
        u32 first = threadIdx.x;
        while (first < count && chunks[first].peak < peak - batch.tie) first += blockDim.x;
        Chunk best = chunks[block_least(first)];
        // A chunk that only ties with the peak chose its M against a lower bar.
        if (best.peak < peak) best = search_chunk(batch, pixel, {peak, best.pixel, best.bins});
        record_peak(batch, best);
    }
}

// One block per pixel and chunk.
KERNEL(4) trace_curves(const Batch batch) {
    const u32 chunks = chunks_up_to(batch.curves), index = blockIdx.x / chunks;
    const u32 skipped = blockIdx.x % chunks * CHUNK_BINS;
    const u32 count = least<u32>(CHUNK_BINS, batch.curves - skipped);
    const Pixel pixel = batch.states[index];
    const bool judged = pixel.flag == FLAG_RESOLVED;
    if (judged) sweep_chunk(batch, index, pixel, skipped + 1, skipped + count);
    double* stored = reinterpret_cast<double*>(figures_of(batch, index) + 1) + skipped;
    for (u32 i = threadIdx.x; i < count; i += blockDim.x)
        stored[i] = judged ? double(curve[i]) * batch.unit : not_a_number();
}
