// The CUDA engine: a batch of pixels passes through these kernels in order. docs/cuda.md explains
// the design, and gpuscan/_method is the reference for every figure.
//
// NVRTC compiles this with no system headers, and with --fmad=false: levels must be rounded
// exactly as NumPy rounds them.

#include "gather.cuh"  // gather
#include "tally.cuh"   // tally, tally_wide, tally_long
#include "sort.cuh"    // sort_long
#include "select.cuh"  // select_levels
#include "reach.cuh"   // find_reach, list_reach
#include "table.cuh"   // find_table
#include "comb.cuh"    // find_comb
#include "hidden.cuh"  // find_mantissa, find_period
#include "search.cuh"  // search_first, screen, search_rest, settle, trace_curves
#include "widths.cuh"  // bound_widths
#include "cuts.cuh"    // bound_cuts
#include "report.cuh"  // report
