// Device memory is host memory. For each 512 bytes, a shadow remembers the work that last wrote and read them.
#include <sys/mman.h>

#include <algorithm>

// One region for each of two devices, and one for pinned memory.
constexpr u64 REGION = 1ull << 38, REGIONS = 3, PINNED = 2, GRANULE = 512;

struct Shadow {
    // Work 0 marks memory that is not allocated.
    Tick written, read;
};

static void* reserve(u64 size) { return mmap(0, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0); }
static const u64 arena = (u64)reserve(REGIONS * REGION);
static Shadow* const shadows = (Shadow*)reserve(REGIONS * REGION / GRANULE * sizeof(Shadow));

static bool comes_first(Tick earlier, const Work& work) {
    auto covers = [&](Tick known) { return known.stream == earlier.stream && known.work >= earlier.work; };
    return earlier.work <= work.settled || covers(work.own) || std::any_of(work.after, work.after + work.after_count, covers);
}

static inline void touch(Work& work, u64 address, bool writes) {
    const u64 place = address - arena;
    if (place >= REGIONS * REGION) throw Fault("access out of bounds");
    Shadow& shadow = shadows[place / GRANULE];
    Tick& last = writes ? shadow.written : shadow.read;
    if (last.work == work.own.work) return;
    if (!shadow.written.work) throw Fault("access out of bounds");
    if (place / REGION != work.device && place / REGION != PINNED) throw Fault("access to another device's memory");
    if (!comes_first(shadow.written, work) || (writes && !comes_first(shadow.read, work)))
        throw Fault("access to memory that another stream may still be working on");
    last = work.own;
}

static inline bool within(u64 address, u64 size, Span span) { return address - span.start < span.size && address - span.start + size <= span.size; }

// Where a lane's access of `size` bytes goes, once it is checked.
static inline u8* locate(Warp& warp, const Instruction& instruction, int lane, u64 size, bool writes) {
    Launch& launch = *warp.launch;
    const Span shared = {(u64)warp.shared, launch.shared_size}, local = {(u64)warp.local + lane * launch.local_size, launch.local_size};
    u64 address = warp.registers[instruction.operands[4]][lane] + instruction.offset;
    if (instruction.space == SHARED) address = shared.start + (u32)address;
    if (instruction.space == LOCAL) address += local.start;
    if (address & (size - 1)) throw Fault("misaligned access");
    if (instruction.space == FIXED || within(address, size, shared) || within(address, size, local)) return (u8*)address;
    if (instruction.space != GENERIC) throw Fault("access out of bounds");
    if (within(address, size, launch.constants)) return (u8*)address;
    auto holds = [&](Span array) { return within(address, size, array); };
    if (launch.array_count && std::none_of(launch.arrays, launch.arrays + launch.array_count, holds)) throw Fault("access out of bounds");
    touch(*launch.work, address, writes);
    launch.work->bytes_moved += size;
    return (u8*)address;
}

extern "C" u64 arena_start() { return arena; }

extern "C" void set_allocated(u64 start, u64 size, bool allocated) {
    std::fill_n(shadows + (start - arena) / GRANULE, (size + GRANULE - 1) / GRANULE, Shadow{{0, allocated}, {}});
    if (!allocated) madvise((void*)start, size, MADV_DONTNEED);
}

// For copies, and for the stand-ins of libraries.
extern "C" void touch_range(Work* work, u64 start, u64 size, bool writes) try {
    for (u64 address = start / GRANULE * GRANULE; size && address < start + size; address += GRANULE) touch(*work, address, writes);
} catch (const Fault& fault) {
    snprintf(work->fault, sizeof work->fault, "%s", fault.what());
}
