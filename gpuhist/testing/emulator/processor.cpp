// Runs a kernel block after block, and a block warp after warp.
//
// A warp runs until all its lanes wait at a barrier before the next one starts, so a missing barrier has the worst effect
// that it could have. Within a warp, the lanes that are furthest behind run together, which joins them after a branch.
#include <random>

#include "processor.h"

#include "memory.h"

#include "instructions.h"

constexpr u8 POISON = 0xA5;
enum Special { TID = 0, NTID = 3, CTAID = 6, NCTAID = 9, LANEID = 12, WARPID, LANEMASK_EQ, LANEMASK_LT, LANEMASK_LE, LANEMASK_GE, LANEMASK_GT };
// A warp that changes no memory in so many instructions is waiting for a thread that cannot run.
constexpr u64 MOST_IDLE = 50'000'000;

static u32 guarded(const Warp& warp, const Instruction& instruction, u32 active) {
    if (!instruction.guard) return active;
    u32 set = 0;
    for (int lane = 0; lane < LANES; ++lane) set |= u32(warp.registers[instruction.guard][lane] != 0) << lane;
    return active & (instruction.negated ? ~set : set);
}

static u32 lanes_at(const Warp& warp, u32 place, u32 among) {
    u32 found = 0;
    FOR_ACTIVE(lane, among) found |= u32(warp.next[lane] == place) << lane;
    return found;
}

static u32 earliest(const Warp& warp, u32 among) {
    u32 place = ~0u;
    FOR_ACTIVE(lane, among) place = std::min(place, warp.next[lane]);
    return place;
}

// Whether these are all the lanes that a shuffle or a vote names.
static bool all_there(const Warp& warp, const Instruction& instruction, u32 lanes) {
    const u32 due = warp.launch->is_strict ? warp.lanes : warp.lanes & ~warp.finished;
    return !(warp.registers[instruction.operands[4]][__builtin_ctz(lanes)] & due & ~lanes);
}

// Runs these lanes until they part, wait, end, or reach `stop`, where others are.
static void run_together(Warp& warp, u32 active, u32 place, u32 stop) {
    u64 slots = 0, doubles = 0;
    u32 jumping = 0, target = 0;
    if (warp.idle > MOST_IDLE) throw Fault("it never ends, or it spins on a lock, which the virtual GPU cannot run");
    const u64 idle = ++warp.idle;
    while (place < stop) {
        const Instruction& instruction = warp.launch->code[place++];
        const u32 taken = guarded(warp, instruction, active);
        slots += instruction.slots, doubles += instruction.doubles;
        if (!taken) continue;
        if (instruction.flow == PLAIN || (instruction.flow == WARP_WIDE && all_there(warp, instruction, taken))) {
            if (instruction.rounding) fesetround(instruction.rounding);
            instruction.run(warp, instruction, taken);
            if (instruction.rounding) fesetround(FE_TONEAREST);
            warp.barriers += instruction.flow == WARP_WIDE;
        } else if (instruction.flow == BRANCH && taken == active) {
            place = instruction.target;
            if (slots > MOST_IDLE / 16) break;
        } else {
            if (instruction.flow == BRANCH) jumping = taken, target = instruction.target;
            else (instruction.flow == EXIT ? warp.finished : instruction.flow == BARRIER ? warp.at_barrier : warp.at_warp_wide) |= taken;
            break;
        }
    }
    if (warp.idle == idle) warp.idle += slots;
    FOR_ACTIVE(lane, active) {
        warp.next[lane] = jumping >> lane & 1 ? target : place;
        warp.slots[lane] += slots, warp.doubles[lane] += doubles;
    }
}

// The lanes of `first` run ahead of the others, as a device is free to let them.
static void run_warp(Warp& warp, u32 first) {
    for (;;) {
        for (u32 group : {first, ~first}) {
            while (const u32 ready = group & warp.lanes & ~(warp.finished | warp.at_barrier | warp.at_warp_wide)) {
                const u32 place = earliest(warp, ready), active = lanes_at(warp, place, ready);
                run_together(warp, active, place, earliest(warp, ready & ~active));
            }
        }
        if (!warp.at_warp_wide) return;
        const u32 place = earliest(warp, warp.at_warp_wide), waiting = lanes_at(warp, place, warp.at_warp_wide);
        const Instruction& instruction = warp.launch->code[place - 1];
        if (!all_there(warp, instruction, waiting)) throw Fault("not every lane reached a warp operation");
        instruction.run(warp, instruction, waiting);
        warp.at_warp_wide &= ~waiting, ++warp.barriers;
    }
}

static void run_block(Launch& launch, std::vector<Warp*>& warps, u64 block, u32 first_lanes) {
    const u64 place[3] = {block % launch.grid[0], block / launch.grid[0] % launch.grid[1], block / launch.grid[0] / launch.grid[1]};
    memset(warps[0]->shared, POISON, launch.shared_size);
    for (Warp* warp : warps) {
        for (int axis = 0; axis < 3; ++axis) std::fill_n(warp->registers[CTAID + axis], LANES, place[axis]);
        for (int lane = 0; lane < LANES; ++lane) warp->next[lane] = warp->slots[lane] = warp->doubles[lane] = 0;
        warp->finished = warp->stored = warp->idle = 0;
    }
    for (bool waiting = true; waiting;) {
        bool skipped = waiting = false;
        ++warps[0]->block->barriers;
        for (Warp* warp : warps) {
            warp->at_barrier = warp->stored = 0;
            run_warp(*warp, first_lanes);
            // Devices let a thread end before a barrier. One that first wrote its result has gone round that barrier.
            skipped |= launch.is_strict ? warp->finished : warp->finished & warp->stored;
            waiting |= warp->at_barrier;
        }
        if (skipped && waiting) throw Fault("not every thread reached a barrier");
    }
    for (Warp* warp : warps) {
        launch.slots += LANES * *std::max_element(warp->slots, warp->slots + LANES);
        launch.doubles += LANES * *std::max_element(warp->doubles, warp->doubles + LANES);
    }
}

// Order 0 runs forward and 1 backward. Any other is the seed of a shuffle, and every third of those also splits the warps.
extern "C" void run_kernel(Launch* given) try {
    Launch& launch = *given;
    const u64 threads = launch.block[0] * launch.block[1] * launch.block[2], count = (threads + LANES - 1) / LANES;
    std::vector<u64> registers(count * launch.register_count * LANES);
    Block block;
    block.shared.resize(launch.shared_size), block.written.resize(launch.shared_size), block.read.resize(launch.shared_size);
    std::vector<u8> local(count * LANES * launch.local_size, POISON);
    std::vector<Warp> warps(count);
    std::vector<Warp*> turns;
    for (u64 index = 0; index < count; ++index) {
        Warp& warp = warps[index];
        warp = {given, &block, (u64(*)[LANES]) & registers[index * launch.register_count * LANES], block.shared.data()};
        warp.local = local.data() + index * LANES * launch.local_size, warp.first_thread = index * LANES;
        for (u64 at = 0; at < launch.register_count; ++at) std::fill_n(warp.registers[at], LANES, launch.registers[at]);
        for (u64 lane = 0, thread = index * LANES; lane < LANES && thread < threads; ++lane, ++thread) {
            const u32 own = 1u << lane, below = own - 1, specials[] = {(u32)lane, (u32)index, own, below, below | own, ~below, ~(below | own)};
            for (int at = LANEID; at <= LANEMASK_GT; ++at) warp.registers[at][lane] = specials[at - LANEID];
            warp.lanes |= own;
            for (u64 axis = 0, rest = thread; axis < 3; rest /= launch.block[axis++]) {
                warp.registers[TID + axis][lane] = rest % launch.block[axis];
                warp.registers[NTID + axis][lane] = launch.block[axis], warp.registers[NCTAID + axis][lane] = launch.grid[axis];
            }
        }
        turns.push_back(&warp);
    }
    std::mt19937 random(launch.order);
    if (launch.order == 1) std::reverse(turns.begin(), turns.end());
    if (launch.order > 1) std::shuffle(turns.begin(), turns.end(), random);
    const u32 first_lanes = launch.order % 3 == 2 ? random() : ALL_LANES;
    const u64 blocks = launch.grid[0] * launch.grid[1] * launch.grid[2];
    for (u64 turn = launch.first_block; turn < blocks; ++turn)
        run_block(launch, turns, launch.order % 2 ? blocks - 1 - (turn - launch.first_block) : turn, first_lanes);
} catch (const std::exception& fault) {
    fesetround(FE_TONEAREST);
    snprintf(given->work->fault, sizeof given->work->fault, "%s", fault.what());
}
