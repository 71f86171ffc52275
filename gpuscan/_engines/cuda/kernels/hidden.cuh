// One team per pixel: the search for a period of _method/hidden.py. Distances from the mean are
// taken in float64, and the rest is float32.
#pragma once
#include "mantissa.cuh"
#include "spectrum.cuh"

constexpr float TURN = 6.283185307179586f;

__device__ inline float turns_of(Complex z) { return atan2f(z.imag, z.real) / TURN; }

struct Period {
    float frequency, share, evidence;
    bool holds;
};

// The sums of w, wx and wx^2 times each value's phasor.
struct Moments {
    Complex of[3];
};

__device__ inline Moments moments_at(const Search& search, float frequency) {
    Moments own = {};
#pragma unroll 1
    for (u32 i = threadIdx.x; i < search.reach.distinct; i += blockDim.x) {
        COUNT(phasors);
        const float x = search.x(i);
        const Complex unit = phasor(frequency * x);
        float factor = search.weight(i);
#pragma unroll
        for (Complex& sum : own.of)
            sum.real += factor * unit.real, sum.imag += factor * unit.imag, factor *= x;
    }
    return team_sum_floats(own);
}

// The values nearest to one multiple of the step. One thread may hold only its start or its end.
struct Node {
    float weight = 0, real = 0, imag = 0;
    u32 is_new = false;  // whether an earlier node ended among these values
};

__device__ inline Node then(Node a, Node b) {
    return b.is_new ? b : Node{a.weight + b.weight, a.real + b.real, a.imag + b.imag, a.is_new};
}

struct NodeSums {
    float count, weight, power, real, imag;

    __device__ void add(Node node, float full) {
        if (node.weight == 0) return;
        const float part = 1 / (1 + node.weight / full);
        count += 1, weight += part * node.weight, real += part * node.real,
            imag += part * node.imag;
        power += part * (node.real * node.real + node.imag * node.imag) / node.weight;
    }
};

__device__ inline NodeSums nodes_at(const Search& search, float frequency, float phase) {
    const float full = least<float>(HIDDEN_FULL_NODE, float(HIDDEN_FULL_SHARE) * search.reach.size);
    const float rate = float(HIDDEN_INWARDS) * frequency;
    const auto node_of = [&](u32 i) { return rintf(rate * search.x(i) - phase); };
    const Part part = own_part(search.reach.distinct);
    const auto ends = [&](u32 i) {
        return i + 1 == search.reach.distinct || node_of(i + 1) != node_of(i);
    };
    const auto with = [&](Node node, u32 i) {
        COUNT(phasors);
        const Complex unit = phasor(frequency * search.x(i) - phase);
        const float weight = search.weight(i);
        return then(node, {weight, weight * unit.real, weight * unit.imag});
    };
    // What this thread's part leaves open goes to the later ones.
    Node open, all;
    u32 last = part.end;
#pragma unroll 1
    while (last > part.begin && !(open.is_new = ends(last - 1))) open = with(open, --last);
    open = team_scan(open, all, [](Node a, Node b) { return then(a, b); });
    NodeSums own = {};
#pragma unroll 1
    for (u32 i = part.begin; i < last; ++i) {
        open = with(open, i);
        if (ends(i)) own.add(open, full), open = {};
    }
    return team_sum_floats(own);
}

__device__ inline float agreement_of(const NodeSums& sums) {
    const float power = sums.power / sums.weight, scatter = HIDDEN_LEAST_SCATTER;
    const float common =
        (sums.real * sums.real + sums.imag * sums.imag) / (sums.weight * sums.weight);
    const float alike = logf(most(power / most(power - common, scatter), 1.0f));
    return float(HIDDEN_AGREEMENT) * alike -
           float(HIDDEN_TIGHTNESS) * logf(most(1 - common, scatter));
}

// Climb towards a peak by Newton's method, and weigh the evidence for it.
__device__ inline Period period_near(const Search& search, float frequency, u32 refinements) {
    float total, phase;
#pragma unroll 1
    for (;; --refinements) {
        const auto [sum, first, second] = moments_at(search, frequency).of;
        total = length_of(sum), phase = turns_of(sum);
        if (!refinements) break;
        const Complex back = phasor(-phase), slope = times(first, back);
        const float length = most(total, 1.0f), limit = HIDDEN_MOST_SHIFT;
        const float bend =
            most(times(second, back).real - slope.real * slope.real / length, length / 4);
        frequency -= least(most(slope.imag / bend / TURN, -limit), limit);
    }
    const NodeSums nodes = nodes_at(search, frequency, phase);
    const float level = search.level(), share = total / search.size;
    float agreement = agreement_of(nodes);
    if (search.kind == HIDDEN_SPIKES)
        agreement =
            least(agreement, -float(HIDDEN_COINCIDENCE) * logf(most(frequency * level, 1e-9f)));
    const float evidence = least(total * share, (nodes.count - 1) * agreement);
    const bool fits = search.kind == HIDDEN_FENCE && share >= float(HIDDEN_FENCE_SHARE);
    const bool holds = evidence >= float(fits ? HIDDEN_FENCE_EVIDENCE : HIDDEN_LEAST_EVIDENCE) &&
                       share >= least_share(frequency, level, search.size);
    return {frequency, share, evidence, holds};
}

// R of all the samples at a frequency, and at twice that in phase with it.
struct Shares {
    float own, overtone;
};

__device__ inline Shares shares_at(const Search& search, float frequency) {
    struct {
        Complex once, twice;
    } sums = {};
#pragma unroll 1
    for (u32 i = threadIdx.x; i < search.reach.distinct; i += blockDim.x) {
        COUNT(phasors);
        const Complex unit = phasor(frequency * search.x(i)), doubled = times(unit, unit);
        const float count = search.count(i);
        sums.once.real += count * unit.real, sums.once.imag += count * unit.imag;
        sums.twice.real += count * doubled.real, sums.twice.imag += count * doubled.imag;
    }
    sums = team_sum_floats(sums);
    const Complex back = phasor(-2 * turns_of(sums.once));
    return {length_of(sums.once) / search.reach.size,
            times(sums.twice, back).real / search.reach.size};
}

// The best peak after the one of this rank. A rank has the score above the index's complement.
__device__ inline u64 next_peak(const Height* heights, Spectrum spectrum, u64 previous) {
    u64 best = 0;
#pragma unroll 1
    for (u32 i = threadIdx.x; i < spectrum.last; i += blockDim.x) {
        const u64 rank = u64(__float_as_uint(heights[i].score)) << 32 | ~i;
        if (heights[i].score > 0 && rank < previous) best = most(best, rank);
    }
    return team_most(best);
}

// How far the peaks have been tried, and the last that held.
struct Trail {
    Spectrum spectrum;
    u64 rank = ~0ull;
    u32 tried = 0;
    Period found = {};
};

// The frequency of which a period is a harmonic; or else its own.
__device__ inline float fundamental(const Search& search, const Height* heights,
                                    const Spectrum& spectrum, const Period& found) {
#pragma unroll 1
    for (u32 order = HIDDEN_MOST_ORDER; order > 1; --order) {
        const float frequency = found.frequency / order;
        if (heights[u32(frequency / spectrum.spacing + 0.5f)].score < 0) continue;
        const Period lower = period_near(search, frequency, 0);
        const bool alike = lower.share >= float(HIDDEN_HARMONIC) * found.share;
        if (lower.holds || (alike && 3 * lower.evidence >= found.evidence)) return frequency;
    }
    return found.frequency;
}

// Let the step that one search finds compete.
__device__ inline void hidden_step(const Batch& batch, const Search& search, Reach& reach) {
    const Trail& trail = team_keep(Trail{spectrum_of(batch, search)});
    const Height* heights = pool<Height>(batch);
#pragma unroll 1
    while (trail.tried < HIDDEN_MOST_PEAKS) {
        const u64 rank = next_peak(heights, trail.spectrum, trail.rank);
        if (!rank) return;
        team_keep(Trail{trail.spectrum, rank, trail.tried + 1});
        const u32 peak = ~u32(rank);
        const float before = heights[peak - 1].height, at = heights[peak].height,
                    after = heights[peak + 1].height;
        const float summit = peak + 0.5f * (after - before) / ((at - before) + (at - after));
        const Period found =
            period_near(search, summit * trail.spectrum.spacing, HIDDEN_REFINEMENTS);
        if (!found.holds) continue;
        team_keep(Trail{trail.spectrum, trail.rank, trail.tried, found});
        const float frequency = fundamental(search, heights, trail.spectrum, trail.found);
        const auto [share, overtone] = shares_at(search, frequency);
        const float per_level = frequency * search.level();
        if (share < least_of_all(per_level, reach.size)) continue;
        const bool alias = overtone < -share / 4 && share * (1 - per_level) < 1.5f * per_level;
        const float step = alias ? 1 / (1 - per_level) : 1 / (search.scale * frequency);
        const bool lowered = step > float(PRECISION_TWO_LEVELS) && reach.on_lattice;
        const float most_share = lowered ? phasor(0.5f / step).imag * step / (TURN / 2) : 1;
        const bool skips = step < PRECISION_SKIPPING * reach.entry &&
                           reach.size >= u64(PRECISION_WELL_USED) * reach.distinct;
        const double weight = pick(share >= float(MANTISSA_WHOLE_RECORD) * most_share && !skips,
                                   PRECISION_PERIOD_WEIGHTS);
        return compete(reach, pick(search.kind, PRECISION_SEARCH_WEIGHTS) * weight, CAUSE_HIDDEN,
                       step, share);
    }
}

// One launch for each search, which is its `stage`.
KERNEL(4) find_period(const Batch batch) {
    const u32 pixel = team_index();
    if (pixel >= batch.pixels || batch.states[pixel].flag != FLAG_RESOLVED) return;
    Reach& reach = batch.reaches[pixel];
    if (batch.stage == HIDDEN_FENCE && reach.entry == 0) return;
    const u32 ties = reach.size - reach.distinct;  // no less than the spikes
    if (batch.stage == HIDDEN_SPIKES && ties < HIDDEN_SPIKE_SHARE * reach.size) return;
    Search search(Points(batch, pixel), batch.stage);
    u32 own = 0;
#pragma unroll 1
    for (u32 i = threadIdx.x; i < reach.distinct; i += blockDim.x) own += search.weight(i);
    search.size = team_sum(own);
    if (search.kind == HIDDEN_SPIKES && search.size < HIDDEN_SPIKE_SHARE * reach.size) return;
    if (search.size >= HIDDEN_LEAST_POWER) hidden_step(batch, search, reach);
}
