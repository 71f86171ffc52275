// One thread per pixel: the verdict and its record. The FP64 work is here so that it fills warps.
#pragma once
#include "keys.cuh"

// N^2 times the variance of the levels: N sum(q^2) - sum(q)^2, exact in 128 bits until the end.
__device__ inline double scaled_variance(const Pixel& pixel) {
    const u64 squares = pixel.squares_low + (pixel.squares_high << 32);
    const u64 squares_upper = (pixel.squares_high >> 32) + (squares < pixel.squares_low);
    const u64 minuend = squares * pixel.size, subtrahend = pixel.sum * pixel.sum;
    const u64 upper = squares_upper * pixel.size + __umul64hi(squares, pixel.size) -
                      __umul64hi(pixel.sum, pixel.sum) - (minuend < subtrahend);
    return double(upper) * 0x1p64 + double(minuend - subtrahend);
}

__device__ inline void add_precision(const Batch& batch, Reach reach, Figures& figures) {
    if (PRECISION_TABLE_WEIGHT * (reach.entry * reach.entry) > reach.error)
        reach.cause = CAUSE_TABLE, reach.step = reach.entry, reach.share = 1;
    const bool repeated =
        reach.cause == CAUSE_NONE && figures.flag == FLAG_ROUNDED && reach.repeats;
    const double unit = has_step(batch) ? reach.unit * batch.step : reach.unit;
    figures.cause = u8(repeated ? CAUSE_REPEATED_VALUE : reach.cause);
    figures.effective_step = reach.step * unit, figures.step_share = reach.share;
    figures.reach_sigma = reach.sigma * unit;
    figures.coarseness = reach.step * sqrt(reach.share) / reach.sigma;
    figures.impact = (figures.coarseness >= QUANTILES_FROM) + (figures.coarseness >= MOMENTS_FROM);
}

KERNEL(6) report(const Batch batch) {
    const u32 index = blockIdx.x * blockDim.x + threadIdx.x;
    if (index >= batch.pixels || batch.states[index].flag == DELIVERED) return;
    const Pixel& pixel = batch.states[index];
    Figures& figures = *figures_of(batch, index) = Figures();
    figures.flag = u8(pixel.flag);
    figures.n_valid = int(pixel.n_valid);
    figures.n_piled = int(pixel.n_valid - pixel.size);
    if (pixel.flag == FLAG_RESOLVED) {
        figures.margin = double(pixel.asymptote - pixel.peak) * batch.unit;
        figures.asymptote = double(pixel.asymptote) * batch.unit;
        figures.peak = double(pixel.peak) * batch.unit;
        figures.step = has_step(batch) ? pixel.step * batch.step : pixel.step;
        figures.relative_step = double(u64(pixel.gap) * pixel.size) / sqrt(scaled_variance(pixel));
        figures.best_bins = int(pixel.best_bins);
        figures.n_distinct = int(pixel.distinct);
        if (figures.margin > batch.least_margin) figures.flag = FLAG_ROUNDED;
        add_precision(batch, batch.reaches[index], figures);
    }
}
