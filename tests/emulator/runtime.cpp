// Runs a kernel with one fibre for each CUDA thread, block after block, and checks every access to memory.
//
// Kernels are compiled with the address sanitizer's calls, which land here. A warp runs until all its lanes wait
// at a barrier, before the next warp starts, so a missing barrier has the worst effect that it could have.
#include <stdint.h>
#include <stdio.h>
#include <ucontext.h>

#include <algorithm>
#include <numeric>
#include <random>

#include "cuda.h"

constexpr int THREADS = 1024, STACK = 1 << 16, SHARED = 48 * 1024;
enum State { READY, AT_SHUFFLE, AT_BARRIER, DONE };

struct Span { uintptr_t start, size; };
struct Launch {
    void (*run)(const unsigned long long*);
    unsigned long long slots[32];
    Span arrays[32];
    uint64_t array_count, first_block, blocks, threads, shared, order, bytes_moved;
    char error[200];
};
struct Fibre {
    void* context[5];
    State state;
    bool made;
    unsigned long long sent, received;
    int from;
};

extern "C" {
Place emulator_place;
uint4 shared_memory[SHARED / 16];
}
static Launch* launch;
static Fibre fibres[THREADS];
static void* scheduler[5];
alignas(16) static char stacks[THREADS][STACK];

// With noipa, the compiler assumes that anything may change across a switch of fibres.
__attribute__((noipa)) static void jump(void** to) { __builtin_longjmp(to, 1); }

__attribute__((noipa)) static void wait(State state) {
    Fibre& fibre = fibres[threadIdx.x];
    fibre.state = state;
    if (!__builtin_setjmp(fibre.context)) jump(scheduler);
}

static void fail(const char* what) {
    if (!launch->error[0]) snprintf(launch->error, sizeof launch->error, "%s (block %u, thread %u)", what, blockIdx.x, threadIdx.x);
}

static void abandon(const char* what) {
    fail(what);
    wait(DONE);
}

static void live() {
    for (;;) {
        launch->run(launch->slots);
        wait(DONE);
    }
}

__attribute__((noipa)) static void resume(int thread) {
    threadIdx.x = thread;
    Fibre& fibre = fibres[thread];
    if (__builtin_setjmp(scheduler)) return;
    if (fibre.made) jump(fibre.context);
    fibre.made = true;
    static ucontext_t start;
    getcontext(&start);
    start.uc_stack = {stacks[thread], 0, STACK};
    makecontext(&start, live, 0);
    setcontext(&start);
}

extern "C" void __syncthreads() { wait(AT_BARRIER); }

extern "C" unsigned long long emulator_exchange(unsigned mask, unsigned long long value, int from) {
    if (mask != 0xffffffff) abandon("only whole warps are emulated");
    Fibre& fibre = fibres[threadIdx.x];
    fibre.sent = value, fibre.from = from;
    wait(AT_SHUFFLE);
    return fibre.received;
}

static void run_warp(int warp, const int* order) {
    Fibre* lanes = fibres + 32 * warp;
    const int count = std::min<int>(32, launch->threads - 32 * warp);
    for (;;) {
        int shuffling = 0;
        unsigned votes = 0;
        for (int turn = 0; turn < 32 && !launch->error[0]; ++turn) {
            const int lane = order[turn];
            if (lane >= count) continue;
            if (lanes[lane].state == READY) resume(32 * warp + lane);
            shuffling += lanes[lane].state == AT_SHUFFLE;
            votes |= unsigned(lanes[lane].sent != 0) << lane;
        }
        if (!shuffling || launch->error[0]) return;
        if (shuffling != 32) return fail("not every lane reached a warp operation");
        for (Fibre* lane = lanes; lane < lanes + 32; ++lane) {
            lane->received = lane->from < 0 ? votes : lanes[lane->from].sent;
            lane->state = READY;
        }
    }
}

static void run_block(const int* order) {
    memset(shared_memory, 0xA5, launch->shared);
    for (uint64_t waiting = launch->threads; waiting && !launch->error[0];) {
        if (waiting != launch->threads) return fail("not every thread reached a barrier");
        for (uint64_t thread = 0; thread < launch->threads; ++thread) fibres[thread].state = READY;
        for (int turn = 0; turn < 32; ++turn)
            if (32u * order[turn] < launch->threads) run_warp(order[turn], order);
        waiting = std::count_if(fibres, fibres + launch->threads, [](Fibre& fibre) { return fibre.state == AT_BARRIER; });
    }
}

// Order 0 runs forward, 1 backward, and any other is the seed of a shuffle.
extern "C" void emulator_launch(Launch* given) {
    launch = given;
    blockDim.x = launch->threads, gridDim.x = launch->blocks;
    int order[32];
    std::iota(order, order + 32, 0);
    if (launch->order == 1) std::reverse(order, order + 32);
    if (launch->order > 1) std::shuffle(order, order + 32, std::mt19937(launch->order));
    for (uint64_t turn = launch->first_block; turn < launch->blocks && !launch->error[0]; ++turn) {
        blockIdx.x = launch->order % 2 ? launch->blocks - 1 - (turn - launch->first_block) : turn;
        run_block(order);
    }
    if (launch->error[0])
        for (Fibre& fibre : fibres) fibre.made = false;
}

static inline bool within(uintptr_t at, size_t size, uintptr_t start, size_t room) { return at - start < room && at - start + size <= room; }

static inline void check(uintptr_t at, size_t size, size_t alignment) {
    if (!launch || within(at, size, (uintptr_t)stacks, sizeof stacks)) return;
    if (within(at, size, (uintptr_t)&emulator_place, sizeof(Place)) || within(at, size, (uintptr_t)launch->slots, sizeof launch->slots)) return;
    if (at % alignment) abandon("misaligned access");
    if (within(at, size, (uintptr_t)shared_memory, launch->shared)) return;
    for (uint64_t index = 0; index < launch->array_count; ++index) {
        if (within(at, size, launch->arrays[index].start, launch->arrays[index].size)) {
            launch->bytes_moved += size;
            return;
        }
    }
    abandon("access out of bounds");
}

extern "C" void emulator_rest() { launch = nullptr; }

#define HOOKS(size) \
    extern "C" void __asan_load##size##_noabort(uintptr_t at) { check(at, size, size); } \
    extern "C" void __asan_store##size##_noabort(uintptr_t at) { check(at, size, size); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
extern "C" void __asan_loadN_noabort(uintptr_t at, size_t size) { check(at, size, 1); }
extern "C" void __asan_storeN_noabort(uintptr_t at, size_t size) { check(at, size, 1); }
extern "C" void __asan_handle_no_return() {}
