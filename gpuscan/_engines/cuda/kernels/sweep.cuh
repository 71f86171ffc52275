// L(M) for up to CHUNK_BINS consecutive bin counts of one pixel, spread over a team's threads. Each
// thread calls `visit(M, L(M))` for its own.
#pragma once
#include "bins.cuh"

// Instructions per turn of each inner loop. They choose the quickest, and never change a result.
constexpr u32 EDGE_COST = 8, DOUBLE_COST = 6, GUIDE_COST = 25, WALK_COST = 12;

// It holds little, since all of it stays in registers through the inner loops.
struct Sweep {
    const Batch& batch;
    u32 pixel, size, distinct, top;
    u32 first, last;
    bool tabled = false;  // whether the two tables below are filled

    __device__ u64 asymptote() const { return batch.states[pixel].asymptote; }
    __device__ Row<Level> levels() const { return row_of(batch, batch.levels, pixel); }

    // They take the place of what the search for a step has done with.
    __device__ u32* below() const { return &row_of(batch, batch.ranks, pixel)[0]; }
    __device__ u64* joined() const {
        return &row_of(batch, reinterpret_cast<u64*>(batch.places), pixel)[0];
    }
};

// Whether `bound_widths` tabulates a pixel whose search goes on.
__device__ inline bool has_tables(const Batch& batch, u32 top) {
    return top < least(batch.room, 1u << 16);
}

__device__ inline Sweep sweep_of(const Batch& batch, u32 index, u32 first, u32 last) {
    const Pixel& pixel = batch.states[index];
    return {batch, index, pixel.size, pixel.distinct, pixel.top, first, last};
}

// D(N, M) = ln M + ln(M + 2) + ... + ln(M + 2N - 2) - N ln M.
__device__ inline u64 penalty(const Batch& batch, u32 size, u32 bins) {
    const u64* sums = (bins % 2 ? batch.gains : batch.even_sums) + bins / 2;
    const u64 tail = (u64(size) * __ldg(batch.log_tails + bins) + (1u << 31)) >> 32;
    return __ldg(sums + size) - __ldg(sums) - size * __ldg(batch.logs + bins) - tail;
}

// The lanes of a warp take neighbouring M, which cost alike and read nearby words. Every other
// round runs backwards, so that the warp with the dearest M of one has the cheapest of the next.
template <class Visit, class Sum>
__device__ inline void visit_all(const Sweep& sweep, Visit visit, Sum sum) {
    const u32 count = sweep.last - sweep.first + 1;
    u32 place = threadIdx.x;
    team_sync();
#pragma unroll 1
    for (u32 done = 0; done < count; done += blockDim.x, place = blockDim.x - 1 - place) {
        if (done + place >= count) continue;
        const u32 bins = sweep.last - done - place;
        const u64 gained = bins > sweep.top ? sweep.asymptote() : sum(bins);
        visit(bins, Fixed(gained - penalty(sweep.batch, sweep.size, bins)));
    }
    team_sync();
}

// table[g] = entry(i) for the first level i at or above g << shift.
template <class T, class Entry>
__device__ inline void tabulate(const Sweep& sweep, T* table, u32 shift, Entry entry) {
#pragma unroll 1
    for (u32 i = threadIdx.x; i < sweep.distinct; i += blockDim.x) {
        const u32 end = sweep.levels()[i].level >> shift;
        const T value = entry(i);
#pragma unroll 1
        for (u32 g = i ? (sweep.levels()[i - 1].level >> shift) + 1 : 0; g <= end; ++g)
            table[g] = value;
    }
}

// below[q]: the samples under level q.
__device__ inline void tabulate_below(const Sweep& sweep, u32* below) {
    tabulate(sweep, below, 0, [&](u32 i) { return sweep.levels()[i].below; });
}

// joined[q]: what level q gains by sharing a bin with q - 1.
__device__ inline void tabulate_joined(const Sweep& sweep, u64* joined) {
    tabulate(sweep, joined, 0, [gains = sweep.batch.gains, levels = sweep.levels()](u32 i) -> u64 {
        if (i == 0 || levels[i].level != levels[i - 1].level + 1) return 0;
        const u32 start = levels[i - 1].below, middle = levels[i].below, end = levels[i + 1].below;
        return __ldg(gains + (end - start)) - __ldg(gains + (middle - start)) -
               __ldg(gains + (end - middle));
    });
}

template <class Visit>
__device__ inline void sweep_by_edges(const Sweep& sweep, Visit visit) {
    const auto look_up = [&](const u32* below) {
        visit_all(sweep, visit, [&](u32 bins) {
            return sum_by_edges(sweep.batch.gains, below, sweep.top, sweep.size, bins);
        });
    };
    if (sweep.tabled && sweep.top >= sweep.batch.pool_bytes / 4) return look_up(sweep.below());
    tabulate_below(sweep, pool<u32>(sweep.batch));
    look_up(pool<u32>(sweep.batch));
}

template <class Visit>
__device__ inline void sweep_by_doubles(const Sweep& sweep, Visit visit) {
    const auto look_up = [&](const u64* joined) {
        visit_all(sweep, visit, [&](u32 bins) {
            return sweep.asymptote() + joined[sweep.top] +
                   sum_by_doubles(joined + 1, sweep.top, bins);
        });
    };
    if (sweep.tabled && sweep.top >= sweep.batch.pool_bytes / 8) return look_up(sweep.joined());
    tabulate_joined(sweep, pool<u64>(sweep.batch));
    look_up(pool<u64>(sweep.batch));
}

// The list of levels joins the guide in shared memory if it leaves half an entry for each.
template <class Visit>
__device__ inline void sweep_by_guide(const Sweep& sweep, Visit visit) {
    const u32 words = sweep.batch.pool_bytes / 4, listed = sweep.distinct + 1;
    const auto search = [&](const Level* levels, u32 taken_words) {
        u32* guide = pool<u32>(sweep.batch) + taken_words;
        const u32 shift = 32 - __clz(sweep.top / (words - taken_words));
        tabulate(sweep, guide, shift, [](u32 i) { return i; });
        visit_all(sweep, visit, [&](u32 bins) {
            const u64* gains = sweep.batch.gains;
            return sum_by_guide(gains, levels, guide, shift, sweep.top, sweep.size, bins);
        });
    };
    if (5 * listed > 2 * words) return search(&sweep.levels()[0], 0);
    Level* copy = pool<Level>(sweep.batch);
#pragma unroll 1
    for (u32 i = threadIdx.x; i < listed; i += blockDim.x) copy[i] = sweep.levels()[i];
    search(copy, 2 * listed);
}

template <class Visit>
__device__ inline void sweep_by_walking(const Sweep& sweep, Visit visit) {
    const Row<Level> levels = sweep.levels();
    const auto from_global = [=, top = sweep.top](u32 i) {
        return Stop{2 * least(levels[i].level, top - 1), levels[i + 1].below - levels[i].below};
    };
    const auto walk = [&](auto stop_at) {
        visit_all(sweep, visit, [&](u32 bins) {
            return sum_by_walking(sweep.batch.gains, stop_at, sweep.distinct, sweep.top, bins);
        });
    };
    if (sweep.distinct > sweep.batch.pool_bytes / sizeof(Stop)) return walk(from_global);
    Stop* stops = pool<Stop>(sweep.batch);
#pragma unroll 1
    for (u32 i = threadIdx.x; i < sweep.distinct; i += blockDim.x) stops[i] = from_global(i);
    walk([=](u32 i) { return stops[i]; });
}

enum Loop : u32 { EDGES, DOUBLES, GUIDE, WALK };

// The quickest loop, and its instructions for one M.
struct Way {
    Loop loop;
    u32 cost;
};

template <class T>
__device__ inline bool has_table_of(const Sweep& sweep) {
    return sweep.tabled || sweep.top < sweep.batch.pool_bytes / sizeof(T);
}

__device__ inline Way quickest_way(const Sweep& sweep) {
    const u32 top = sweep.top, middle = least(top, (sweep.first + sweep.last) / 2);
    const Way by_levels = {WALK, WALK_COST * sweep.distinct};
    const bool doubles = has_table_of<u64>(sweep) && 2 * sweep.first > top;
    const Way by_bins = doubles                    ? Way{DOUBLES, DOUBLE_COST * (top - middle)}
                        : has_table_of<u32>(sweep) ? Way{EDGES, EDGE_COST * middle}
                        : sweep.last <= MOST_GUIDED_BINS ? Way{GUIDE, GUIDE_COST * middle}
                                                         : by_levels;
    return by_levels.cost < by_bins.cost ? by_levels : by_bins;
}

// A chunk that crosses K/2 goes in two parts, if the second can then go by doubles.
template <class Take>
__device__ inline void for_parts(Sweep sweep, Take take) {
#pragma unroll 1
    for (const u32 last = sweep.last; sweep.first <= last; sweep.first = sweep.last + 1) {
        const bool parted = has_table_of<u64>(sweep) && 2 * sweep.first <= sweep.top;
        sweep.last = parted ? least(last, sweep.top / 2) : last;
        take(sweep, quickest_way(sweep));
    }
}

// The instructions for a chunk, spread over CHUNK_BINS threads.
__device__ inline u32 cost_of(const Sweep& chunk) {
    u64 cost = 0;
    for_parts(chunk, [&](const Sweep& part, Way way) {
        cost += u64(way.cost) * (part.last - part.first + 1);
    });
    return u32(cost / CHUNK_BINS);
}

template <class Visit>
__device__ inline void sweep_chunk(const Sweep& chunk, Visit visit) {
    for_parts(chunk, [&](const Sweep& part, Way way) {
        switch (way.loop) {
            case EDGES: sweep_by_edges(part, visit); break;
            case DOUBLES: sweep_by_doubles(part, visit); break;
            case GUIDE: sweep_by_guide(part, visit); break;
            default: sweep_by_walking(part, visit);
        }
    });
}
