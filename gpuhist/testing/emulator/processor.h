// What the scheduler, the instructions and the memory checks share. native.py and ptx.py mirror these layouts.
#include <stdint.h>

#include <stdexcept>
#include <string>
#include <vector>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;

constexpr int LANES = 32;
constexpr u32 ALL_LANES = ~0u;

struct Warp;
struct Instruction;
typedef void (*Handler)(Warp&, const Instruction&, u32 active);

enum Flow { PLAIN, BRANCH, EXIT, BARRIER, WARP_WIDE };
// Addresses in PARAMETER are not checked.
enum Space { GENERIC, SHARED, LOCAL, PARAMETER, CONSTANT };

struct Instruction {
    Handler run;
    s64 offset;
    u32 flow, guard, negated, target, rounding, flushes, slots, doubles, space, count;
    // Registers: the result and then the operands. A load or store has up to four values, and then its address.
    u32 operands[7];
};

struct Span {
    u64 start, size;
};

// A stream, and the last piece of its work that is known to come first.
struct Tick {
    u32 stream, work;
};

// A launch or a copy, and the earlier work that it is ordered after.
struct Work {
    Tick own;
    u32 device, settled;
    const Tick* after;
    u64 after_count, bytes_moved;
    // After a race: the other work. After a refusal: its number, counted from 1.
    u32 rival, refusal;
    char fault[400];
};

struct Launch {
    Work* work;
    const Instruction* code;
    // Each register's value at the start. The first are the special ones, in the order of `Special`.
    const u64* registers;
    u64 register_count, local_size, shared_size;
    u64 grid[3], block[3], first_block, order;
    Span constants;
    // If there are any, the kernel may touch only these.
    const Span* arrays;
    u64 array_count;
    // Whether the kernel is gpuhist's own, which must not lean on what devices merely tolerate.
    u64 is_strict;
    u64 slots, doubles;
};

// An access to shared memory: the number of barriers before it, its thread, and the number of that warp's own.
struct Stamp {
    u32 barriers, thread : 16, kind : 16, warp_barriers;
};

struct Block {
    std::vector<u8> shared;
    // For each byte of shared memory at which a value began.
    std::vector<Stamp> written, read;
    // The barriers so far, counted on through all blocks; and the votes of a barrier that takes them.
    u32 barriers = 0, votes = 0;
};

struct Warp {
    Launch* launch;
    Block* block;
    u64 (*registers)[LANES];
    u8 *shared, *local;
    u32 first_thread, barriers;
    // Masks of lanes. `stored` has those that wrote to memory since the last barrier.
    u32 lanes, finished, at_barrier, at_warp_wide, stored;
    u32 next[LANES];
    // The instructions since it last changed any memory.
    u64 idle;
    u64 slots[LANES], doubles[LANES];
};

typedef std::runtime_error Fault;

#define FOR_ACTIVE(lane, mask) for (u32 rest = (mask), lane; rest && (lane = __builtin_ctz(rest), true); rest &= rest - 1)
