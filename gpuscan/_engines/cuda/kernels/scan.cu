// The CUDA engine: a batch of pixels passes through these kernels in order. docs/cuda.md explains
// the design, and gpuscan/_method is the reference for every figure.
//
// NVRTC compiles this with no system headers, and with --fmad=false: levels must be rounded
// exactly as NumPy rounds them.

#include "gather.cuh"  // gather
#include "select.cuh"  // select_narrow or select_wide
#include "search.cuh"  // search_first, search_rest, settle, trace_curves
#include "report.cuh"  // report
