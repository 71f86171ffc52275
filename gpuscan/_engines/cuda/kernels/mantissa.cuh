// One team per pixel: rounding to significant bits or digits, as _method/mantissa.py.
#pragma once
#include "reach.cuh"

template <class T>
__device__ inline T pick(u32 index, T first, T second, T third = T()) {
    return index == 0 ? first : index == 1 ? second : third;
}

// The size of one value, and what it needs under each scheme.
struct Magnitude {
    const double* powers;  // of ten
    double size;
    int binade, decade;

    __device__ Magnitude(const Batch& batch, double value)
        : powers(batch.powers_of_ten + MANTISSA_ONE), size(fabs(value)) {
        binade = biased_exponent(size) - 1023;
        decade = binade * 78913 >> 18;  // floor(binade * log10(2))
        decade += size * MANTISSA_NEARLY >= powers[decade + 1];
    }

    __device__ double step(u32 scheme, int kept) const {
        if (scheme == MANTISSA_DIGITS) return powers[decade + 1 - kept];
        const int granular = int(floor((decade + 1 - kept) * MANTISSA_BITS_PER_DIGIT));
        return from_bits(u64((scheme == MANTISSA_BITS ? binade - kept : granular) + 1023) << 52);
    }

    __device__ int needs(u32 scheme, bool single) const {
        if (scheme == MANTISSA_DIGITS) return digits(single);
        const int width = single ? 23 : 52;
        const u64 mantissa = bits_of(size) >> (52 - width);  // trailing ones are carried
        const int bits = width + 1 - __ffsll((mantissa + (mantissa & 1)) | 1ull << width);
        if (scheme == MANTISSA_BITS) return bits;
        return most(1, int(decade + 2 - (binade - bits + 1) / MANTISSA_BITS_PER_DIGIT));
    }

    __device__ int digits(bool single) const {
        int needed = most_kept(MANTISSA_DIGITS, single) + 1;
        const double scaled = size * powers[needed - 1 - decade], whole = rint(scaled);
        if (fabs(scaled - whole) > scaled * (single ? 0x1p-23 : 0x1p-50)) return needed + 1;
#pragma unroll 1
        for (u64 rest = u64(whole); needed > 1 && rest % 10 == 0; rest /= 10) --needed;
        return needed;
    }

    __device__ static int most_kept(u32 scheme, bool single) {
        return single ? pick(scheme, MANTISSA_MOST_IN_SINGLE)
                      : pick(scheme, MANTISSA_MOST_IN_DOUBLE);
    }
};

__device__ inline bool is_usable(const Batch& batch, double value) {
    const double* powers = batch.powers_of_ten + MANTISSA_ONE;
    return fabs(value) > powers[-MANTISSA_LAST_DECADE] &&
           fabs(value) < powers[MANTISSA_LAST_DECADE];
}

// Let one precision compete, if the values bear it out.
__device__ inline void try_precision(const Batch& batch, u32 pixel, bool single, u32 scheme,
                                     int kept) {
    const Points points(batch, pixel);
    Reach& reach = batch.reaches[pixel];
    const Row<double> values = row_of(batch, batch.reals, pixel);
    const auto finest = [&] { return reach.on_lattice ? reach.unit : 0; };
    // How many more bits or digits a value needs than are kept; UNTOLD if the lattice hides them.
    constexpr int UNTOLD = 1 << 16;
    const auto excess_of = [&](const Magnitude& value) {
        const double hidden = 0.99 * pick(scheme, MANTISSA_BASES) * finest();
        return value.step(scheme, kept) < hidden ? UNTOLD : value.needs(scheme, single) - kept;
    };
    const bool positive = values[reach.distinct - 1] >= -values[0];
    int votes = 0;
    u32 telling = 0, fitting = 0;
#pragma unroll 1
    for (u32 i = threadIdx.x; i < reach.distinct; i += blockDim.x) {
        if (!is_usable(batch, values[i])) continue;
        const int excess = excess_of(Magnitude(batch, values[i])), fit = excess <= 0;
        const u32 count = excess == UNTOLD ? 0 : points.count(i);
        if ((values[i] > 0) == positive)
            votes += (fit - 3 * (excess == 1)) * int(least<u32>(count, MANTISSA_MOST_VOTES));
        telling += count, fitting += fit * count;
    }
    if (team_sum(votes) * pick(scheme, MANTISSA_LOG_BASES) < MANTISSA_LEAST_EVIDENCE) return;
    fitting = team_sum(fitting);
    const double share = double(fitting) / team_sum(telling);
    if (share < (reach.on_lattice ? MANTISSA_WHOLE_RECORD : MANTISSA_LEAST_SHARE)) return;
    double error = 0, balance = 0;
#pragma unroll 1
    for (u32 i = threadIdx.x; i < reach.distinct; i += blockDim.x) {
        if (!is_usable(batch, values[i])) continue;
        const Magnitude value(batch, values[i]);
        const int excess = excess_of(value);
        const double places = most(value.step(scheme, kept), finest()) / reach.unit;
        const double own = points.count(i) * (places * places);
        error += own;
        if (excess <= 1) balance += excess == 1 ? -8 * own : own;
    }
    if (team_sum(balance) < 0) return;
    const double weight = pick(share >= MANTISSA_WHOLE_RECORD, PRECISION_BITS_WEIGHTS);
    error = team_sum(error);
    compete(reach, weight, pick(scheme, MANTISSA_CAUSES), sqrt(error / reach.size), share);
}

// For each scheme, a bit for each precision that is worth trying.
struct Proposals {
    u32 of[3];
    bool single;
};

// The first threads probe one value each.
__device__ inline Proposals proposals(const Batch& batch, u32 pixel) {
    const Row<double> values = row_of(batch, batch.reals, pixel);
    const u32 distinct = batch.reaches[pixel].distinct;
    bool single = true;
#pragma unroll 1
    for (u32 i = threadIdx.x; i < distinct && batch.key_bytes == 8; i += blockDim.x)
        single &= fits_single(values[i]) || !is_usable(batch, values[i]);
    single = !team_any(!single);
    const auto probed = [=](u32 probe) {
        return u32((2ull * probe + 1) * distinct / (2 * MANTISSA_PROBES));
    };
    const u32 own = probed(threadIdx.x);
    const bool probes = threadIdx.x < MANTISSA_PROBES && is_usable(batch, values[own]) &&
                        (threadIdx.x == 0 || own != probed(threadIdx.x - 1));
    Proposals found = {{}, single};
#pragma unroll
    for (u32 scheme = 0; scheme < 3; ++scheme) {
        const int needed = probes ? Magnitude(batch, values[own]).needs(scheme, single) : 32;
        const u32 seen =
            team_reduce(needed < 32 ? 1u << needed : 0, [](u32 a, u32 b) { return a | b; });
        u32 left = seen & ~(seen >> 1) & ((2u << Magnitude::most_kept(scheme, single)) - 1);
        for (; left; left &= left - 1)
            if (team_sum<u32>(needed < __ffs(left)) >= MANTISSA_LEAST_PROBES)
                found.of[scheme] |= left & -left;
    }
    return found;
}

KERNEL(5) find_mantissa(const Batch batch) {
    const u32 pixel = team_index();
    if (pixel >= batch.pixels || batch.states[pixel].flag != FLAG_RESOLVED) return;
    const Proposals& proposed = team_keep(proposals(batch, pixel));
#pragma unroll 1
    for (u32 scheme = 0; scheme < 3; ++scheme)
        for (u32 left = proposed.of[scheme]; left; left &= left - 1)
            try_precision(batch, pixel, proposed.single, scheme, __ffs(left) - 1);
}
