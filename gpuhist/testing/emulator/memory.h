// Device memory is host memory. For each 512 bytes, a shadow remembers the work that last wrote and read them.
#include <sys/mman.h>

#include <algorithm>

// One region for each of two devices, and one for pinned memory.
constexpr u64 REGION = 1ull << 38, REGIONS = 3, PINNED = 2, GRANULE = 512;

struct Use {
    Tick tick;
    // A bit for each byte.
    u64 bytes[GRANULE / 64];
};

struct Shadow {
    // The last work that came here, and whether any of the uses below may be going on at the same time as that.
    u32 visitor, is_contested;
    // The last two of each. Streams may share a granule, as long as they share no byte.
    Use written[2], read[2];
};

static void* reserve(u64 size) {
    void* start = mmap(0, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return start == MAP_FAILED ? 0 : start;
}
static const u64 arena = (u64)reserve(REGIONS * REGION);
static Shadow* const shadows = (Shadow*)reserve(REGIONS * REGION / GRANULE * sizeof(Shadow));
static bool* const allocated = (bool*)reserve(REGIONS * REGION / GRANULE);

static bool comes_first(Tick earlier, const Work& work) {
    auto covers = [&](Tick known) { return known.stream == earlier.stream && known.work >= earlier.work; };
    return earlier.work <= work.settled || covers(work.own) || std::any_of(work.after, work.after + work.after_count, covers);
}

static void first_visit(Work& work, u64 place, Shadow& shadow) {
    if (!allocated[place / GRANULE]) throw Fault("access out of bounds");
    if (place / REGION != work.device && place / REGION != PINNED) throw Fault("access to another device's memory");
    shadow.visitor = work.own.work, shadow.is_contested = false;
    for (const Use* use : {shadow.written, shadow.written + 1, shadow.read, shadow.read + 1})
        shadow.is_contested |= !comes_first(use->tick, work);
}

static void check_rivals(Work& work, const Use (&uses)[2], u64 word, u64 bits) {
    for (const Use& use : uses) {
        if (!(use.bytes[word] & bits) || comes_first(use.tick, work)) continue;
        work.rival = use.tick.work;
        throw Fault("a race: access to memory that another stream may still be working on");
    }
}

// The bytes must lie within one run of 64.
static inline void touch(Work& work, u64 address, u64 size, bool writes) {
    const u64 place = address - arena, word = place % GRANULE / 64, bits = ~0ull >> (64 - size) << place % 64;
    if (place >= REGIONS * REGION) throw Fault("access out of bounds");
    Shadow& shadow = shadows[place / GRANULE];
    if (shadow.visitor != work.own.work) first_visit(work, place, shadow);
    if (shadow.is_contested) {
        check_rivals(work, shadow.written, word, bits);
        if (writes) check_rivals(work, shadow.read, word, bits);
    }
    Use* uses = writes ? shadow.written : shadow.read;
    if (uses[0].tick.work != work.own.work) {
        // One stream's next work does not push out what another stream did.
        if (uses[0].tick.stream != work.own.stream || comes_first(uses[1].tick, work)) uses[1] = uses[0];
        uses[0] = {work.own, {}};
    }
    uses[0].bytes[word] |= bits;
}

static inline bool within(u64 address, u64 size, Span span) { return address - span.start < span.size && address - span.start + size <= span.size; }

static inline bool in_arrays(const Launch& launch, u64 address, u64 size) {
    return std::any_of(launch.arrays, launch.arrays + launch.array_count, [&](Span array) { return within(address, size, array); });
}

// A kernel that reads a pointer from memory may touch more than its arguments.
static inline void follow_pointer(Launch& launch, u64 value) {
    if (value - arena < REGIONS * REGION && !launch.is_strict && !in_arrays(launch, value, 1)) launch.array_count = 0;
}

// Where a lane's access of `size` bytes goes, once it is checked.
static inline u8* locate(Warp& warp, const Instruction& instruction, int lane, u64 size, bool writes) {
    Launch& launch = *warp.launch;
    const Span shared = {(u64)warp.shared, launch.shared_size}, local = {(u64)warp.local + lane * launch.local_size, launch.local_size};
    u64 address = warp.registers[instruction.operands[4]][lane] + instruction.offset;
    if (instruction.space == SHARED) address = shared.start + (u32)address;
    if (instruction.space == LOCAL) address += local.start;
    if (address & (size - 1)) throw Fault("misaligned access");
    if (instruction.space == PARAMETER || within(address, size, shared) || within(address, size, local)) return (u8*)address;
    if (within(address, size, launch.constants)) return (u8*)address;
    if (instruction.space != GENERIC || (launch.array_count && !in_arrays(launch, address, size))) throw Fault("access out of bounds");
    touch(*launch.work, address, size, writes);
    launch.work->bytes_moved += size;
    return (u8*)address;
}

// Races between the threads of a block, in shared memory.

// A `REFINING` atomic is a minimum, a maximum or a compare-and-swap. Code reads its target first, and a stale value only
// costs another try. A value is `AGREED` if several threads wrote the same.
enum Access { READ, WRITE, ATOMIC, REFINING, AGREED };

static inline bool is_ordered(const Warp& warp, Stamp earlier, u32 thread) {
    return earlier.barriers != warp.block->barriers || earlier.thread == thread ||
           (earlier.thread / LANES == thread / LANES && earlier.warp_barriers != warp.barriers);
}

[[noreturn]] static void report_race(u32 thread, Access kind, Stamp other) {
    throw Fault("a missing barrier: thread " + std::to_string(thread) + (kind == READ ? " reads" : " writes") +
                " shared memory that thread " + std::to_string(other.thread) + (other.kind == READ ? " reads" : " writes") +
                ", with no __syncthreads() or __syncwarp() between");
}

// A write that `changes` nothing gives the same in any order.
static inline void check_shared(Warp& warp, const void* address, u32 lane, Access kind, bool changes = true) {
    const u64 place = (const u8*)address - warp.shared;
    if (place >= warp.launch->shared_size) return;
    const u32 thread = warp.first_thread + lane;
    Stamp &written = warp.block->written[place], &read = warp.block->read[place];
    const Stamp own = {warp.block->barriers, thread, kind, warp.barriers};
    const bool has_rival = !is_ordered(warp, written, thread);
    if (kind == READ) {
        if (has_rival && written.kind < REFINING) report_race(thread, kind, written);
        if (is_ordered(warp, read, thread)) read = own;
    } else if (changes) {
        if (has_rival && (kind == WRITE || written.kind == WRITE || written.kind == AGREED)) report_race(thread, kind, written);
        if (kind != REFINING && !is_ordered(warp, read, thread)) report_race(thread, kind, read);
        written = own;
    } else if (has_rival && kind == WRITE && written.kind == WRITE) {
        written.kind = AGREED;
    }
}

// 0 if there was no room for it.
extern "C" u64 arena_start() { return shadows && allocated ? arena : 0; }

// No address is used twice, so the shadows of what is freed are never read again.
extern "C" void set_allocated(u64 start, u64 size, bool is_allocated) {
    const u64 first = (start - arena) / GRANULE, count = (size + GRANULE - 1) / GRANULE, page = 4096;
    std::fill_n(allocated + first, count, is_allocated);
    if (is_allocated) return;
    madvise((void*)start, size, MADV_DONTNEED);
    const u64 from = ((u64)(shadows + first) + page - 1) / page * page, to = (u64)(shadows + first + count) / page * page;
    if (from < to) madvise((void*)from, to - from, MADV_DONTNEED);
}

// For copies, and for the stand-ins of libraries.
extern "C" void touch_range(Work* work, u64 start, u64 size, bool writes) try {
    for (u64 address = start, stop; address < start + size; address = stop) {
        stop = std::min(start + size, address / 64 * 64 + 64);
        touch(*work, address, stop - address, writes);
    }
} catch (const Fault& fault) {
    snprintf(work->fault, sizeof work->fault, "%s", fault.what());
}
