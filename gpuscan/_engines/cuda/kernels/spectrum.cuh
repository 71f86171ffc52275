// The spectrum of a pixel's wrapped histogram and its peaks, as in _method/hidden.py, in the pool.
// The histogram is summed in fixed point, so the order of threads changes nothing.
#pragma once
#include "reach.cuh"

// One of the searches, which weight the values differently.
struct Search : Points {
    u32 kind, size;  // the sum of the weights
    float scale;     // 1 / sigma

    __device__ Search(const Points& points, u32 kind)
        : Points(points), kind(kind), size(reach.size), scale(1 / float(reach.sigma)) {}

    __device__ float level() const { return reach.on_lattice ? scale : 0; }
    __device__ float x(u32 i) const { return float(places[i] - reach.mean) * scale; }

    __device__ u32 weight(u32 i) const {
        if (kind == HIDDEN_COUNTS) return count(i);
        if (kind == HIDDEN_FENCE) return least<u32>(count(i), HIDDEN_FENCE_COUNT);
        const u32 next = beside(i);
        if (next && (i == 0 || i + 1 == reach.distinct)) return 0;
        return most(count(i), next + 1) - (next + 1);
    }
};

struct alignas(8) Complex {
    float real, imag;
};

__device__ inline Complex phasor(float turns) {
    Complex unit;
    sincospif(2 * turns, &unit.imag, &unit.real);
    return unit;
}

__device__ inline Complex times(Complex a, Complex b) {
    return {a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real};
}

__device__ inline float length_of(Complex z) { return sqrtf(z.real * z.real + z.imag * z.imag); }

// What the transform leaves in each pair of cells. A score is negative where R has not come back
// up from its lowest point so far, and positive at a peak.
struct alignas(8) Height {
    float height, score;
};

struct Spectrum {
    float spacing;
    u32 last;  // lies just past the search
};

__device__ inline float least_of_all(float per_level, u32 size) {
    const float chance = most<float>(HIDDEN_LEAST_SHARE, sqrtf(float(HIDDEN_LEAST_POWER) / size));
    return most(least<float>(1.25f * per_level, HIDDEN_BEAT_SHARE), chance);
}

__device__ inline float least_share(float frequency, float level, u32 size) {
    return most(float(HIDDEN_LUMPS) / most(frequency, 1.0f), least_of_all(level * frequency, size));
}

// Fill the cells with shares of 2^30, the pairs' indexes reversed as the transform wants them.
__device__ inline void fold(const Search& search, u32* cells, u32 count, float width) {
    const double rate = search.scale / width * 0x1p32f, unit = 0x1p30f / search.size;
    const auto slot = [=](u32 cell) {
        return __brev(cell / 2 << (__clz(count) + 2)) * 2 + cell % 2;
    };
#pragma unroll 1
    for (u32 i = threadIdx.x; i < count; i += blockDim.x) cells[i] = 0;
    team_sync();
#pragma unroll 1
    for (u32 i = threadIdx.x; i < search.reach.distinct; i += blockDim.x) {
        const u64 place = u64(search.places[i] * rate);
        const u32 whole = __double2uint_rn(search.weight(i) * unit),
                  upper = __umulhi(whole, u32(place));
        atomicAdd(cells + slot(u32(place >> 32)), whole - upper);
        atomicAdd(cells + slot(u32(place >> 32) + 1), upper);
    }
    team_sync();
#pragma unroll 1
    for (u32 i = threadIdx.x; i < count; i += blockDim.x)
        cells[i] = __float_as_uint(cells[i] * 0x1p-30f);
    team_sync();
}

// The real transform, as a complex one of half the length. Leaves R in heights 0 to pairs + 1.
__device__ inline void transform(Complex* data, u32 pairs) {
#pragma unroll 1
    for (u32 half = 1; half < pairs; half *= 2) {
#pragma unroll 1
        for (u32 pair = threadIdx.x; pair < pairs / 2; pair += blockDim.x) {
            const u32 i = pair + (pair & -half);
            const Complex turn = phasor(__fdividef(float(pair & (half - 1)), -2.0f * half));
            const Complex even = data[i], odd = times(data[i + half], turn);
            data[i] = {even.real + odd.real, even.imag + odd.imag};
            data[i + half] = {even.real - odd.real, even.imag - odd.imag};
        }
        team_sync();
    }
#pragma unroll 1
    for (u32 i = threadIdx.x; i <= pairs / 2; i += blockDim.x) {
        const Complex a = data[i], b = data[(pairs - i) & (pairs - 1)];
        const Complex even = {a.real + b.real, a.imag - b.imag};
        const Complex odd =
            times({a.imag + b.imag, b.real - a.real}, phasor(__fdividef(float(i), -2.0f * pairs)));
        data[pairs - i].real = length_of({even.real - odd.real, even.imag - odd.imag}) / 2;
        data[i].real = length_of({even.real + odd.real, even.imag + odd.imag}) / 2;
        if (i == 1) data[pairs + 1].real = data[pairs - 1].real;
    }
    team_sync();
}

__device__ inline void score_peaks(const Search& search, Height* heights, Spectrum spectrum) {
    const float chance = sqrtf(float(HIDDEN_LEAST_POWER) / search.size), level = search.level();
    const Part part = own_part(spectrum.last);
    struct Valley {
        float height = 0.99f;
    } own, all;
#pragma unroll 1
    for (u32 i = part.begin; i < part.end; ++i) own.height = least(own.height, heights[i].height);
    float valley =
        team_scan(own, all, [](Valley a, Valley b) { return a.height < b.height ? a : b; }).height;
#pragma unroll 1
    for (u32 i = part.begin; i < part.end; ++i) {
        const float at = heights[i].height, square = least(at * at, 1.0f);
        valley = least(valley, at);
        const bool rises = at - valley >= (1 - valley) * most(at / 3, chance);
        const bool peak =
            rises && i && at > heights[i - 1].height && at >= heights[i + 1].height &&
            at >= float(HIDDEN_SLACK) * least_share(i * spectrum.spacing, level, search.size);
        heights[i].score = peak ? square * square / i : rises ? 0 : -1;
    }
    team_sync();
}

__device__ inline Spectrum spectrum_of(const Batch& batch, const Search& search) {
    u32 cells = search.reach.size < HIDDEN_LONG_SERIES ? HIDDEN_MOST_CELLS / 2 : HIDDEN_MOST_CELLS;
    while (cells > HIDDEN_FEWEST_CELLS && cells * search.level() >= float(2 * HIDDEN_FOLD))
        cells /= 2;
    const float width = most(float(HIDDEN_FOLD) / cells, search.level());
    fold(search, pool<u32>(batch), cells, width);
    transform(pool<Complex>(batch), cells / 2);
    Height* heights = pool<Height>(batch);
    Spectrum spectrum = {1 / (width * cells), cells / 2 + 1};
    if (width != search.level()) {
        spectrum.last = u32(HIDDEN_SEARCHED * cells) + 1;
#pragma unroll 1
        for (u32 i = threadIdx.x; i <= spectrum.last; i += blockDim.x) {
            const float sine = phasor(__fdividef(float(i), 2.0f * cells)).imag;
            heights[i].height /= sqrtf(1 - 2.0f / 3 * sine * sine);
        }
        team_sync();
    }
    score_peaks(search, heights, spectrum);
    return spectrum;
}
