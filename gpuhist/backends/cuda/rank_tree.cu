// Ranks of deep levels in a large window, from a histogram that slides with it. A block is one warp, and walks down one column.
//
// The histogram is a tree with 32 counters to a node, so a rank takes one warp-wide sum for each tier. A step
// adds one row of the window and removes one, which the lanes read side by side. Trees too large for shared
// memory lie in `scratch`.
#include "rank.cuh"

struct Tree {
    int* counters;
    int tiers, leaves;

    // The leaves come first, padded to whole nodes; then each tier above them.
    INLINE int start(int tier) const {
        int at = 0;
        for (int below = 0; below < tier; ++below) at += (((leaves - 1) >> 5 * below) | 31) + 1;
        return at;
    }
    // Atomic operations bypass the first-level cache, so reads must too.
    INLINE int at(int index) const { return ((volatile int*)counters)[index]; }
    INLINE void add(int key, int amount) const {
        for (int tier = 0; tier < tiers; ++tier) atomicAdd(counters + start(tier) + (key >> 5 * tier), amount);
    }
    INLINE int count_up_to(int key) const {
        int count = 0;
        for (int tier = 0; tier < tiers; ++tier) {
            const int node = key >> 5 * tier, mine = (node & ~31) + threadIdx.x;
            if (mine < node + (tier == 0)) count += at(start(tier) + mine);
        }
        return warp_sum(count);
    }
    INLINE int select(int rank) const {
        int node = 0;
        for (int tier = tiers - 1; tier >= 0; --tier) {
            const int held = at(start(tier) + node * 32 + threadIdx.x), running = warp_scan(held);
            const int lane = __popc(__ballot_sync(WARP, running <= rank));
            rank -= __shfl_sync(WARP, running - held, lane);
            node = node * 32 + lane;
        }
        return node;
    }
};

INLINE i64 clipped_level(const Tree& tree, Clipped place) {
    i64 sums = 0;  // three of 21 bits each
    for (int bin = threadIdx.x; bin < place.bins; bin += 32) {
        sums += least(tree.at(bin), place.limit) * (1 + ((i64)(bin <= place.own) << 21) + ((i64)(bin == place.own + 1) << 42));
    }
    sums = warp_sum(sums);
    return place.new_level(sums & 0x1fffff, sums >> 21 & 0x1fffff, sums >> 42);
}

KERNEL slide(const T* codes, const bool* valid, i64 planes, i64 height, i64 width, i64 tall, i64 wide, i64 border,
             i64 fill, i64 top, i64 mode, i64 rank, double step, double clip, const double* each, i64 leaves, i64 tiers, i64 high, int* scratch,
             T* out, i64 first_task, i64 last_task) {
    Tree tree = {(int*)shared_memory, (int)tiers, (int)leaves};
    const int size = tree.start(tiers);
    if (scratch) tree.counters = scratch + (i64)blockIdx.x * size;
    FOR_THREADS(index, size) tree.counters[index] = 0;
    __syncthreads();
    const i64 slabs = divide_up(height, high);
    FOR_SOME_TASKS(task, first_task, last_task) {
        const i64 first = task / width / slabs * height * width, start = task / width % slabs * high, x = task % width;
        const i64 stop = least(start + high, height);
        take_row(each, task / width / slabs, clip);
        int counted = 0;
        auto add_row = [&](i64 y, int amount) {
            const i64 row = source_of(y - tall / 2, height, border);
            FOR_THREADS(index, wide) {
                const i64 column = source_of(x + index - wide / 2, width, border), at = first + row * width + column;
                const bool inside = row >= 0 && column >= 0;
                if (inside && valid && !valid[at]) continue;
                const int level = least<i64>(inside ? codes[at] : fill, top);
                tree.add(mode == CLIPPED ? bin_of(level, step) : level, amount);
                counted += amount;
            }
        };
        for (i64 y = start; y < start + tall - 1; ++y) add_row(y, 1);
        for (i64 y = start; y < stop; ++y) {
            add_row(y + tall - 1, 1);
            __syncthreads();
            const i64 count = valid ? most(warp_sum(counted), 1) : tall * wide;
            i64 level = least<i64>(codes[first + y * width + x], top);
            if (mode == MEDIAN) {
                level = tree.select(rank < 0 ? count / 2 : rank);
                if (rank < 0 && count % 2 == 0) level = (level + tree.select(count / 2 - 1) + 1) / 2;
            } else if (mode == CLIPPED) {
                level = clipped_level(tree, Clipped(level, top, leaves, count, clip));
            } else {
                level = (2 * top * tree.count_up_to(level) + count) / (2 * count);
            }
            if (threadIdx.x == 0) out[first + y * width + x] = level;
            __syncthreads();
            add_row(y, -1);
        }
        for (i64 y = stop; y < stop + tall - 1; ++y) add_row(y, -1);  // which leaves the tree empty
    }
}
