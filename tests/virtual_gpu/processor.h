// What the scheduler, the instructions and the memory checks share. native.py and ptx.py mirror these layouts.
#include <stdint.h>

#include <stdexcept>
#include <string>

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
// Addresses in FIXED, which holds parameters and constants, are not checked.
enum Space { GENERIC, SHARED, LOCAL, FIXED };

struct Instruction {
    Handler run;
    s64 offset;
    u32 flow, guard, negated, target, rounding, slots, doubles, space, count;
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
    char fault[200];
};

struct Launch {
    Work* work;
    const Instruction* code;
    // Each register's value at the start. The first twelve are tid, ntid, ctaid and nctaid, and then comes laneid.
    const u64* registers;
    u64 register_count, local_size, shared_size;
    u64 grid[3], block[3], first_block, order;
    Span constants;
    // If there are any, the kernel may touch only these.
    const Span* arrays;
    u64 array_count;
    u64 slots, doubles;
};

struct Warp {
    Launch* launch;
    u64 (*registers)[LANES];
    u8 *shared, *local;
    u32 next[LANES], lanes, finished, at_barrier, at_warp_wide;
    u64 slots[LANES], doubles[LANES];
};

typedef std::runtime_error Fault;

#define FOR_ACTIVE(lane, mask) for (u32 rest = (mask), lane; rest && (lane = __builtin_ctz(rest), true); rest &= rest - 1)
