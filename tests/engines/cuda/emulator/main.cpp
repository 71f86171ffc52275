// Runs the shipped kernels on the CPU, one launch for each request on standard input.
//
// A request is a Request, the Batch, then each Buffer and its bytes. The answer is the bytes of the
// buffers that may change, and the counts. Every buffer has its own allocation, so that
// AddressSanitizer knows where it ends.
#include <sanitizer/asan_interface.h>

#include <cstdlib>
#include <utility>

#include "traffic.h"
#include "scan.cu"

struct Request {
    u64 kernel, blocks, threads, teams, shared_bytes, buffers;
};

struct Buffer {
    u64 field_offset, size, changes;
};

void (*const kernels[])(Batch) = {KERNELS};

Request request;
Batch batch;
unsigned* shuffled;

void receive(void* place, u64 size) {
    if (std::fread(place, size, 1, stdin) != 1) std::exit(0);
}

UNWATCHED void enter(unsigned block) {
    running->block.x = blockIdx.x = block, running->steps = 0;
    meet(running->processor->between_blocks, request.threads * request.teams, true);
}

UNWATCHED void count_steps() {
    counted.steps += running->steps;
    if (running->steps > counted.most_steps) counted.most_steps = running->steps;
}

void run_blocks(unsigned processor) {
    for (unsigned turn = processor; turn < gridDim.x; turn += PROCESSORS) {
        enter(shuffled[turn]);
        if (threadIdx.x + threadIdx.y == 0) std::memset(block_memory, 0xa5, request.shared_bytes);
        enter(shuffled[turn]);
        kernels[request.kernel](batch);
        count_steps();
    }
}

void launch() {
    if (!request.blocks || request.blocks >> 31 || request.threads % 32 ||
        request.threads * request.teams > MOST_THREADS || request.shared_bytes > SHARED_BYTES)
        fail("invalid launch configuration");
    gridDim.x = request.blocks, blockDim = {unsigned(request.threads), unsigned(request.teams)};
    shuffled = static_cast<unsigned*>(std::realloc(shuffled, sizeof(unsigned) * gridDim.x));
    for (unsigned i = 0; i < gridDim.x; ++i)
        shuffled[i] = i, std::swap(shuffled[i], shuffled[std::rand() % (i + 1)]);
    for (Processor& processor : processors) {
        ASAN_POISON_MEMORY_REGION(processor.shared, SHARED_BYTES);
        ASAN_UNPOISON_MEMORY_REGION(processor.shared, request.shared_bytes);
    }
    run_threads(run_blocks);
}

int main(int, char** arguments) {
    std::srand(dice = std::atoi(arguments[1]));
    fault = std::atoi(arguments[2]);
    start_threads();
    while (true) {
        receive(&request, sizeof request), receive(&batch, sizeof batch);
        Buffer buffers[32];
        for (u64 i = 0; i < request.buffers; ++i) {
            receive(buffers + i, sizeof(Buffer));
            const u64 size = buffers[i].size;
            void* bytes = std::malloc(size);
            receive(bytes, size);
            std::memcpy((char*)&batch + buffers[i].field_offset, &bytes, sizeof bytes);
            watched[i] = {std::uintptr_t(bytes), size, (u8*)std::calloc(size / 32 + 2, 1)};
        }
        counted = {}, watching = request.buffers;
        launch();
        watching = 0;
        for (u64 i = 0; i < request.buffers; ++i) {
            if (buffers[i].changes) std::fwrite((void*)watched[i].start, buffers[i].size, 1, stdout);
            std::free((void*)watched[i].start), std::free(watched[i].sectors);
        }
        std::fwrite(&counted, sizeof counted, 1, stdout);
        std::fflush(stdout);
    }
}
