// Following scenes, as backends/portable/scenes defines it. The decisions are those of temporal/rules, translated.
//
// Each kernel first sums over the frames with all its blocks. The block that finishes last then goes through the frames
// in order: its threads gather the evidence, a cell each, and its first thread applies the rules.
#include "common.cuh"
#include "rules/scenes"

struct State {
    Scene scene;
    Dimmer dimmer;
    double last[MOST_CELLS], anchor[MOST_CELLS], undarkened[MOST_CELLS];
};

// What the pass over one frame adds up. The light in each row and each column follows it.
struct FrameSums {
    u64 cells[MOST_CELLS], roughness, peak;
};

struct Shared {
    i64 scan[8];
    int now[MOST_CELLS], earlier[MOST_CELLS];
    FrameStats frame;
    Change last, anchor;
    BarSigns rows, columns;
};
#define SHARED (*(Shared*)shared_memory)
static_assert(sizeof(Shared) <= 4096, "scenes.py gives it this much");

INLINE i64 sum_of(i64 value) { return block_sum(value, SHARED.scan); }
INLINE i64 magnitude(i64 value) { return value < 0 ? -value : value; }
// For what other blocks wrote, which must not come from this one's cache.
INLINE i64 fresh(const u64& value) { return *(const volatile u64*)&value; }

// True in the block that is the last to get here, once the writes of all the others can be seen.
INLINE bool is_last_block(u64* finished) {
    __threadfence();
    __syncthreads();
    return __syncthreads_count(threadIdx.x == 0 && atomicAdd(finished, (u64)1) == gridDim.x - 1);
}

INLINE i64 least_of(i64 value) {
    for (int step = 16; step; step /= 2) value = least(value, __shfl_xor_sync(WARP, value, step));
    if (threadIdx.x % 32 == 0) SHARED.scan[threadIdx.x / 32] = value;
    __syncthreads();
    for (u32 warp = 0; warp < blockDim.x / 32; ++warp) value = least(value, SHARED.scan[warp]);
    __syncthreads();
    return value;
}

// The median of the values of those threads whose cells are live, found a bit at a time.
INLINE int live_median(int value, bool is_live, int live_cells) {
    const u32 middle = 1u << 31, key = is_live ? value + middle : ~0u;
    u32 found = 0;
#pragma unroll
    for (u32 bit = middle; bit; bit /= 2) found |= __syncthreads_count(key < (found | bit)) <= live_cells / 2 ? bit : 0;
    return live_cells ? found - middle : 0;
}

// The cells in `SHARED.now` against earlier ones. Threads past the last cell hold zeros.
INLINE void compare(const double* stored, int down, int across, i64 threshold, Change& change) {
    const int cell = threadIdx.x, count = down * across, now = SHARED.now[cell], before = stored[cell];
    SHARED.earlier[cell] = before;
    const i64 dimmer = least(now, before), total = sum_of(dimmer);
    const bool is_live = dimmer * LIVE_RATIO * count > total;
    const i64 live = __syncthreads_count(is_live), distance = sum_of(magnitude(now - before));
    auto median = [&](int value) { return live_median(value, is_live, live); };
    const int shift = median(now - before), shift_spread = median(magnitude(now - before - shift));
    const int level = median(before), level_spread = median(magnitude(before - level));

    i64 counts = 0, grown = 0, height_before = 0, height_now = 0;  // `counts` packs four fields of 16 bits
    for (int side = 0; side < 2; ++side) {
        const int next = cell + (side ? 1 : across);
        if (next >= count || (side && next % across == 0)) continue;
        const i64 step_now = SHARED.now[next] - now, step_before = SHARED.earlier[next] - before;
        const i64 a = magnitude(step_before), b = magnitude(step_now);
        const bool shared = a > threshold && b > threshold && step_now * step_before > 0;
        counts += (a > threshold) + ((i64)(b > threshold) << 16);
        if (!shared) continue;
        counts += ((i64)1 << 32) + ((i64)(b <= 2 * a && a <= 2 * b) << 48);
        grown += (b > a) - (b < a), height_before += a, height_now += b;
    }
    counts = sum_of(counts), grown = sum_of(grown), height_before = sum_of(height_before), height_now = sum_of(height_now);
    if (cell != 0) return;
    change.distance = (double)distance / (count * FINE), change.live_cells = live;
    change.shift = (double)shift / FINE, change.shift_spread = (double)shift_spread / FINE;
    change.level = (double)level / FINE, change.level_spread = (double)level_spread / FINE;
    change.edges_before = counts & 65535, change.edges_now = counts >> 16 & 65535;
    change.edges_shared = counts >> 32 & 65535, change.edges_kept = counts >> 48;
    change.edges_grown = grown, change.height_before = height_before, change.height_now = height_now;
}

INLINE int full_light(int dark) { return most(2 * dark, 1); }

// The light in a frame's rows or columns, from one end or from the other.
struct Lines {
    const u64* counts;
    int length;
    bool reversed;
    INLINE i64 operator[](int line) const { return fresh(counts[reversed ? length - 1 - line : line]); }
};

INLINE bool has_straight_edge(Lines lit, int start, i64 widest) {
    return start >= 2 && start < lit.length - 1 && widest > 0 && 2 * (lit[start + 1] - lit[start - 2]) >= widest;
}

INLINE int bar_size(Lines lit, i64 widest) {
    int start = lit.length, first_lit = lit.length;
    FOR_THREADS(line, lit.length) {
        if (2 * lit[line] >= widest) start = least(start, line);
        if (lit[line]) first_lit = least(first_lit, line);
    }
    start = least_of(start), first_lit = least_of(first_lit);
    return first_lit >= start - least<int>(RINGING, start / 2) && has_straight_edge(lit, start, widest) ? start : 0;
}

INLINE void bar_signs(const u64* counts, int length, i64 breadth, int start, int stop, BarSigns& signs) {
    const Lines lit{counts, length, false}, back{counts, length, true};
    if (2 * lit[0] > breadth) return;
    i64 widest = 0, in_bars = 0;
    FOR_THREADS(line, length) widest = most(widest, lit[line]), in_bars += line < start || line >= stop ? lit[line] : 0;
    widest = -least_of(-widest), in_bars = sum_of(in_bars);
    const int first = bar_size(lit, widest), second = bar_size(back, widest);
    if (threadIdx.x != 0) return;
    const bool paired = first > 0 && second > 0 && most(first, second) <= 2 * least(first, second);
    if (paired && 4 * (i64)(length - first - second) >= length && 4 * widest >= breadth)
        signs.start = first, signs.stop = length - second;
    if (start == 0) return;
    const bool spilt = 2 * most(lit[most(start - 3, 0)], lit[least(stop + 2, length - 1)]) > breadth;
    signs.still_black = 4 * in_bars <= (start + length - stop) * breadth && !spilt;
    signs.still_edged = has_straight_edge(lit, start, widest) || has_straight_edge(back, length - stop, widest);
}

// A block takes a row of cells in a strip as wide as itself, and a thread one column of that. `dark` below 0 counts no lines.
INLINE void sum_strip(const T* plane, int height, int width, int slab, int strip, int dark, FrameSums& sums, u64* lit) {
    const int down = least<int>(CELLS_A_SIDE, height), across = least<int>(CELLS_A_SIDE, width);
    const int x = strip * blockDim.x + threadIdx.x, stop = (i64)(slab + 1) * height / down;
    u64 column = 0, roughness = 0;
    int peak = 0, lit_pixels = 0;
    for (int y = (i64)slab * height / down; y < stop; ++y) {
        const T* at = plane + (i64)y * width + x;
        const int value = x < width ? *at : 0;
        const int light = clamp(value - dark, 0, full_light(dark));
        column += value, peak = most(peak, value), lit_pixels += light;
        if (y % ROUGHNESS_STRIDE == 0 && x + 1 < width) roughness += magnitude(at[1] - value);
        if (dark < 0) continue;
        const int in_warp = warp_sum(light);
        if (threadIdx.x % 32 == 0 && in_warp) atomicAdd(lit + y, (u64)in_warp);
    }
    if (x < width) {
        atomicAdd(sums.cells + slab * across + (((i64)x + 1) * across - 1) / width, column);
        if (dark >= 0) atomicAdd(lit + height + x, (u64)lit_pixels);
    }
    roughness = sum_of(roughness), peak = -least_of(-peak);
    if (threadIdx.x == 0) atomicAdd(&sums.roughness, roughness), atomicMax(&sums.peak, (u64)peak);
}

// Fills `SHARED.now` and `SHARED.frame`, and returns the threshold for edges.
INLINE i64 summarize(const FrameSums& sums, const double* undarkened, i64 height, i64 width) {
    const int cell = threadIdx.x, down = least(CELLS_A_SIDE, height), across = least(CELLS_A_SIDE, width);
    const int count = down * across, row = cell / across, column = cell % across;
    const i64 area = ((row + 1) * height / down - row * height / down) * ((column + 1) * width / across - column * width / across);
    const i64 mean = cell < count ? fresh(sums.cells[cell]) * FINE / area : 0, before = undarkened[cell];
    SHARED.now[cell] = mean;
    const i64 total = sum_of(mean), uneven = sum_of(cell < count ? magnitude(mean * count - total) : 0);
    const bool live = before * LIVE_RATIO * count > sum_of(before);
    const i64 live_cells = __syncthreads_count(live);
    const i64 darkened = __syncthreads_count(live && 100 * mean <= DARKENED_PERCENT * before);
    const i64 roughness = fresh(sums.roughness) * FINE / most<i64>(divide_up(height, ROUGHNESS_STRIDE) * (width - 1), 1);
    if (cell == 0) {
        FrameStats& frame = SHARED.frame;
        frame.height = height, frame.width = width, frame.cell_count = count, frame.peak = fresh(sums.peak);
        frame.brightness = (double)total / (count * FINE), frame.unevenness = (double)uneven / (count * count * FINE);
        frame.roughness = (double)roughness / FINE, frame.darkened = (double)darkened / most<i64>(live_cells, 1);
    }
    return 4 * roughness / (i64)sqrt((double)(height * width / count)) + FINE / 4;
}

// `scratch` is zeros: a counter of finished blocks, and then each frame's FrameSums and lines.
KERNEL plan_frames(const T* planes, i64 frames, i64 height, i64 width, i64 white, i64 dark, double pace,
                   const double* paces, u64* scratch, double* states, const i64* side, double* plans) {
    const int down = least(CELLS_A_SIDE, height), across = least(CELLS_A_SIDE, width), cell = threadIdx.x;
    const i64 strips = divide_up(width, blockDim.x), stride = sizeof(FrameSums) / 8 + height + width;
    FOR_TASKS(task, frames * down * strips) {
        const i64 frame = task / (down * strips);
        FrameSums* sums = (FrameSums*)(scratch + 1 + frame * stride);
        sum_strip(planes + frame * height * width, height, width, task / strips % down, task % strips, dark, *sums,
                  (u64*)(sums + 1));
    }
    if (!is_last_block(scratch)) return;

    constexpr int size = sizeof(State) / 8;
    FOR_THREADS(index, size) states[(1 - *side) * size + index] = states[*side * size + index];
    State& state = ((State*)states)[1 - *side];
    for (i64 frame = 0; frame < frames; ++frame) {
        const FrameSums* sums = (const FrameSums*)(scratch + 1 + frame * stride);
        Plan& plan = ((Plan*)plans)[frame];
        if (cell == 0) SHARED.rows = SHARED.columns = BarSigns(), plan = Plan();
        __syncthreads();
        const bool held = state.scene.held;
        const i64 threshold = summarize(*sums, state.undarkened, height, width);
        for (int to_anchor = 0; to_anchor <= held; ++to_anchor)
            compare(to_anchor ? state.anchor : state.last, down, across, threshold, to_anchor ? SHARED.anchor : SHARED.last);
        if (dark >= 0) {
            bar_signs((const u64*)(sums + 1), height, full_light(dark) * width, state.scene.top, state.scene.bottom, SHARED.rows);
            bar_signs((const u64*)(sums + 1) + height, width, full_light(dark) * height, state.scene.left,
                      state.scene.right, SHARED.columns);
        }
        __syncthreads();
        if (cell == 0) {
            SHARED.frame.white = white, SHARED.frame.elapsed = paces ? paces[frame] : pace;
            plan_frame(SHARED.frame, SHARED.last, held ? SHARED.anchor : SHARED.last, SHARED.rows, SHARED.columns,
                       state.scene, plan);
        }
        __syncthreads();
        state.last[cell] = SHARED.now[cell];
        if (!plan.held) state.anchor[cell] = SHARED.now[cell];
        if (plan.starts_darkening) state.undarkened[cell] = SHARED.now[cell];
    }
}

// `scratch` is zeros: a counter of finished blocks, and then each frame's sum. A block takes `rows` rows.
KERNEL plan_dimming(const T* planes, i64 frames, i64 height, i64 width, i64 rows, u64* scratch, double* states,
                    const i64* side, double* plans) {
    const i64 slabs = divide_up(height, rows);
    FOR_TASKS(task, frames * slabs) {
        const i64 frame = task / slabs, top = task % slabs * rows;
        const Plan& plan = ((const Plan*)plans)[frame];
        const int left = plan.left, wide = plan.right - plan.left;
        i64 sum = 0;
        for (i64 y = most<i64>(top, plan.top), stop = least<i64>(top + rows, plan.bottom); y < stop; ++y)
            FOR_THREADS(x, wide) sum += planes[(frame * height + y) * width + left + x];
        sum = sum_of(sum);
        if (threadIdx.x == 0) atomicAdd(scratch + 1 + frame, (u64)sum);
    }
    if (!is_last_block(scratch) || threadIdx.x != 0) return;
    for (i64 frame = 0; frame < frames; ++frame)
        dim((double)fresh(scratch[1 + frame]) / (height * width), ((State*)states)[1 - *side].dimmer, ((Plan*)plans)[frame]);
}
