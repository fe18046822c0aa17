// Ranks from a histogram of 256 bins that slides with the window, after Huang. Each thread walks down a column with a
// histogram of its own, so nothing is atomic and nobody waits.
#include "rank.cuh"

constexpr int COLUMNS = 64;

// It keeps the count below one bin, the pivot. The next pixel's answer is mostly a few bins from there.
struct Histogram {
    u16* bins;
    int pivot, below, count;

    INLINE u16& at(int bin) const { return bins[bin * COLUMNS]; }
    INLINE void add(int bin, int amount) {
        at(bin) += amount;
        if (bin < pivot) below += amount;
    }
    INLINE int count_up_to(int bin) {
        while (pivot > bin + 1) below -= at(--pivot);
        while (pivot <= bin) below += at(pivot++);
        return below;
    }
    INLINE int select(int rank) {
        while (below > rank) below -= at(--pivot);
        while (below + at(pivot) <= rank) below += at(pivot++);
        return pivot;
    }
    INLINE int clipped_level(Clipped place) const {
        auto sum = [&](int start, int stop) {
            int total = 0;
            for (int bin = start; bin < least(stop, place.bins); ++bin) total += least<int>(at(bin), place.limit);
            return total;
        };
        const int lower = sum(0, place.own + 1);
        return place.new_level(lower + sum(place.own + 1, 256), lower, sum(place.own + 1, place.own + 2));
    }
};

KERNEL slide(const T* codes, const bool* valid, i64 planes, i64 height, i64 width, i64 tall, i64 wide, i64 border, i64 fill,
             i64 top, i64 mode, i64 rank, double step, double clip, const double* each, i64 high, T* out, i64 first_task, i64 last_task) {
    const i64 slabs = divide_up(height, high), strips = divide_up(width, COLUMNS);
    FOR_SOME_TASKS(task, first_task, last_task) {
        const i64 first = task / strips / slabs * height * width;
        const int start = task / strips % slabs * high, x = task % strips * COLUMNS + threadIdx.x, left = x - wide / 2;
        if (x >= width) continue;
        take_row(each, task / strips / slabs, clip);
        Histogram window = {(u16*)shared_memory + threadIdx.x};
        for (int bin = 0; bin < 256; ++bin) window.at(bin) = 0;
        const bool is_plain = !valid && left >= 0 && left + wide <= width;
        auto add_row = [&](int y, int amount) {
            const int row = source_of(y - tall / 2, height, border);
            const i64 line = first + row * width;
            if (is_plain && row >= 0) {
                for (int index = 0; index < (int)wide; ++index) window.add(bin_of(codes[line + left + index], step), amount);
                window.count += amount * wide;
                return;
            }
            for (int index = 0; index < (int)wide; ++index) {
                const int column = source_of(left + index, width, border);
                const bool inside = (row | column) >= 0;
                if (inside && valid && !valid[line + column]) continue;
                window.add(bin_of(inside ? codes[line + column] : fill, step), amount);
                window.count += amount;
            }
        };
        for (int y = start; y < start + tall - 1; ++y) add_row(y, 1);
        for (int y = start; y < least(start + high, height); ++y) {
            add_row(y + tall - 1, 1);
            const u32 count = most(window.count, 1);
            u32 level = least<u32>(codes[first + y * width + x], top);
            if (sizeof(T) > 1 || mode == CLIPPED) {
                level = window.clipped_level(Clipped(level, top, least<int>(top + 1, 256), count, clip));
            } else if (mode == MEDIAN) {
                level = window.select(rank < 0 ? count / 2 : rank);
                if (rank < 0 && count % 2 == 0) level = (level + window.select(count / 2 - 1) + 1) / 2;
            } else {
                level = (2 * (u32)top * window.count_up_to(level) + count) / (2 * count);
            }
            out[first + y * width + x] = least<u32>(level, top);
            add_row(y, -1);
        }
    }
}
