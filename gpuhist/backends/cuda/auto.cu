// `auto_enhance`, as backends/portable/auto defines it. Its formulas and decisions are translated from there.
#include "chroma.cuh"
#include "rules/auto"

constexpr int SAMPLES = GRID_DOWN * GRID_ACROSS, CELLS = CELLS_DOWN * CELLS_ACROSS;
constexpr int FIELDS = sizeof(Look) / sizeof(double);
#define FIELD(frame, name) (float)(((const Look*)looks)[frame].name * (1.0 / LOOK_UNIT))

struct Totals {
    i64 scan[8];
    Look look;
    Survey survey;
    u32 counts[4][BINS];  // luma, the least channel, the largest, and grain
};
static_assert(sizeof(Totals) <= 20480, "auto.py gives it this much");

// The mean level of the samples between two ranks, in hundredths. Each thread takes a run of bins.
INLINE double slice_mean(const u32* counts, int from, int to, i64* scan) {
    const int run = BINS / blockDim.x, first = threadIdx.x * run;
    i64 mine = 0, total = 0, sum = 0;
    for (int bin = first; bin < first + run; ++bin) mine += counts[bin];
    i64 rank = 100 * (block_scan(mine, total, scan) - mine);
    const i64 start = total * from, stop = total * to;
    for (int bin = first; bin < first + run; ++bin) {
        const i64 next = rank + 100 * (i64)counts[bin];
        sum += (clamp(next, start, stop) - clamp(rank, start, stop)) * (bin * bin);
        rank = next;
    }
    return block_sum(sum, scan) / ((double)most<i64>(stop - start, 1) * ((BINS - 1) * (BINS - 1)));
}

// A block takes a frame.
KERNEL decide_looks(const T* lumas, i64 frames, i64 height, i64 width, i64 levels, const T* chromas, CODING_FIELDS,
                    const bool* masks, i64 mask_count, const double* ends, double strength, double max_gain, double denoise,
                    double dehaze, double balance, double deep_top, double* looks, u16* samples) {
    Totals& totals = *(Totals*)shared_memory;
    const Coding coding = CODING;
    const i64 columns = coding.columns_of(width), size = coding.rows_of(height) * columns;
    const float last = levels - 1, step = 1 / last;
    Options options = {strength, max_gain, denoise, dehaze, balance, deep_top};
    FOR_TASKS(frame, frames) {
        FOR_THREADS(bin, BINS) for (int which = 0; which < 4; ++which) totals.counts[which][bin] = 0;
        if (threadIdx.x == 0) {
            totals.look = Look();
            if (ends) find_range(ends[2 * frame], ends[2 * frame + 1], options, totals.look);
        }
        __syncthreads();
        const float floor = totals.look.floor, stretch = totals.look.stretch;
        const T* plane = lumas + frame * height * width;
        const bool* mask = masks ? masks + frame * mask_count / frames * height * width : nullptr;
        int sums[5] = {}, counted = 0;
        FOR_THREADS(sample, SAMPLES) {
            const i64 y = (2 * (sample / GRID_ACROSS) + 1) * (height - 1) / (2 * GRID_DOWN);
            const i64 x = (2 * (sample % GRID_ACROSS) + 1) * (width - 1) / (2 * GRID_ACROSS);
            float codes[4], four[4];
#pragma unroll
            for (int at = 0; at < 4; ++at) {
                const i64 place = (y + (at >= 2 && y + 1 < height)) * width + x + (at % 2 && x + 1 < width);
                codes[at] = plane[mask && !mask[place] ? y * width + x : place];
                four[at] = single::stretched(codes[at], step, floor, stretch);
            }
            const float mean = (codes[0] + codes[1] + codes[2] + codes[3]) * 0.25f;
            const float luma = (four[0] + four[1] + four[2] + four[3]) * 0.25f;
            Colors own = {};
            if (chromas) own = coding.colors_at(chromas + 2 * frame * size + (y >> down) * columns + (x >> across), size);
            const float below = single::below_luma(own.red, own.green, own.blue);
            samples[2 * frame * SAMPLES + sample] = mean + 0.5f;
            samples[(2 * frame + 1) * SAMPLES + sample] = most(mean - below * last, 0.0f) + 0.5f;
            if (mask && !mask[y * width + x]) continue;

            const float highest = luma + single::above_luma(own.red, own.green, own.blue) * stretch;
            const float empty = single::emptiness(four[0], four[1], four[2], four[3]);
            const u32 weight = single::weight_of(empty);
            atomicAdd(&totals.counts[0][(int)single::root_bin(luma)], weight);
            atomicAdd(&totals.counts[1][(int)single::root_bin(luma - below * stretch)], 1u);
            atomicAdd(&totals.counts[2][(int)single::root_bin(highest)], 1u);
            atomicAdd(&totals.counts[3][(int)single::root_bin(single::grain_of(four[0], four[1], four[2], four[3]))], weight);
            const float shares[5] = {luma + own.red * stretch, luma + own.green * stretch, luma + own.blue * stretch,
                                     single::burnt_out(luma), empty};
#pragma unroll
            for (int at = 0; at < 5; ++at) sums[at] += (int)(single::unit_clip(shares[at]) * MEAN_STEPS + 0.5f);
            ++counted;
        }
        const i64 count = block_sum(counted, totals.scan);
        double* survey = (double*)&totals.survey;
#pragma unroll 1
        for (int slice = 0; slice < 9; ++slice) {  // in the order of Survey's fields
            const int from = slice < 4 ? 25 * slice : slice == 5 || slice == 7 ? 99 : 0;
            const double mean = slice_mean(totals.counts[most(slice - 5, 0)], from, from + (slice < 4 ? 25 : slice < 8 ? 1 : 75), totals.scan);
            if (threadIdx.x == 0) survey[slice] = mean;
        }
#pragma unroll
        for (int at = 0; at < 5; ++at) {
            const i64 sum = block_sum(sums[at], totals.scan);
            if (threadIdx.x == 0) survey[9 + at] = sum / (double)(MEAN_STEPS * most<i64>(count, 1));
        }
        if (threadIdx.x == 0) {
            decide(totals.survey, options, totals.look);
            for (int field = 0; field < FIELDS; ++field) looks[frame * FIELDS + field] = ((double*)&totals.look)[field] * LOOK_UNIT;
        }
        __syncthreads();
    }
}

KERNEL make_tables(const double* looks, i64 frames, i64 levels, float* tables) {
    FOR_ITEMS(item, frames * levels) {
        const i64 frame = item / levels;
        const float stretch = FIELD(frame, stretch), black = FIELD(frame, black);
        const float level = single::stretched(item - frame * levels, 1 / (float)(levels - 1), FIELD(frame, floor), stretch);
        const float toned = single::unit_clip(single::curve(level, black, FIELD(frame, gain), FIELD(frame, bend)));
        tables[item + frame * levels] = toned;
        tables[item + (frame + 1) * levels] =
            single::chroma_gain(level, toned, black, FIELD(frame, chroma_floor)) * (FIELD(frame, saturation) * stretch);
    }
}

// Over 5 x 5 values of `at(rows, columns)`, which count from the middle one.
template <class At> INLINE float sum_of_25(At at) {
    auto column = [&](int x) { return single::sum_of_five(at(-2, x), at(-1, x), at(0, x), at(1, x), at(2, x)); };
    return single::sum_of_five(column(-2), column(-1), column(0), column(1), column(2));
}

INLINE float box_mean(const float* cells, int cell) {
    const int row = cell / (int)CELLS_ACROSS, column = cell % (int)CELLS_ACROSS;
    return single::TWENTY_FIFTH * sum_of_25([&](int y, int x) {
        return cells[clamp<int>(row + y, 0, CELLS_DOWN - 1) * CELLS_ACROSS + clamp<int>(column + x, 0, CELLS_ACROSS - 1)];
    });
}

// A block takes a frame.
KERNEL make_maps(const double* looks, i64 frames, i64 levels, const float* tables, const u16* samples, float* maps) {
    float *moments = (float*)shared_memory, *fitted = moments + 4 * CELLS;
    FOR_TASKS(frame, frames) {
        FOR_THREADS(index, 2 * CELLS) {  // of luma, and then of the least channel
            const u16* first = samples + 2 * frame * SAMPLES + (index / CELLS_ACROSS * GRID_ACROSS + index % CELLS_ACROSS) * CELL_SAMPLES;
            float sum = 0, squares = 0;
            for (int x = 0; x < CELL_SAMPLES; ++x) {
                float column = 0, column_squares = 0;
                for (int y = 0; y < CELL_SAMPLES; ++y) {
                    const float level = tables[2 * frame * levels + least<int>(first[y * GRID_ACROSS + x], levels - 1)];
                    column += level, column_squares += level * level;
                }
                sum += column, squares += column_squares;
            }
            moments[index] = sum / (CELL_SAMPLES * CELL_SAMPLES);
            moments[2 * CELLS + index] = squares / (CELL_SAMPLES * CELL_SAMPLES);
        }
        __syncthreads();
        FOR_THREADS(cell, CELLS) {
            const float luma = box_mean(moments, cell), slope = single::edge_share(luma, box_mean(moments + 2 * CELLS, cell));
            fitted[cell] = single::veil_of(box_mean(moments + CELLS, cell), box_mean(moments + 3 * CELLS, cell));
            fitted[CELLS + cell] = luma * (1 - slope);
            fitted[2 * CELLS + cell] = slope;
        }
        __syncthreads();
        const float backlight = FIELD(frame, backlight), detail = FIELD(frame, detail);
        FOR_THREADS(cell, CELLS) {
            float* out = maps + 3 * frame * CELLS + cell;
            out[0] = box_mean(fitted, cell) * FIELD(frame, veil);
            out[CELLS] = single::bend_offset(box_mean(fitted + CELLS, cell), backlight, detail);
            out[2 * CELLS] = single::bend_slope(box_mean(fitted + 2 * CELLS, cell), backlight, detail);
        }
        __syncthreads();
    }
}

// A frame's tables and maps, over a plane of this size.
struct Toner {
    const float *tables, *maps;
    int levels, height, width;

    // The level after the curve and the local corrections, and the gain of those.
    INLINE float luma(int code, int y, int x, float& gain) const {
        const float down = clamp((y + 0.5f) * ((float)CELLS_DOWN / height) - 0.5f, 0.0f, CELLS_DOWN - 1.0f);
        const float across = clamp((x + 0.5f) * ((float)CELLS_ACROSS / width) - 0.5f, 0.0f, CELLS_ACROSS - 1.0f);
        const int row = least<int>(down, CELLS_DOWN - 2), column = least<int>(across, CELLS_ACROSS - 2);
        auto map = [&](int which) {
            const float *upper = maps + which * CELLS + row * (int)CELLS_ACROSS + column, *lower = upper + CELLS_ACROSS;
            return single::between(single::between(upper[0], upper[1], across - column),
                                   single::between(lower[0], lower[1], across - column), down - row);
        };
        const float level = tables[least(code, levels - 1)], veil = map(0);
        gain = single::local_gain(level, veil, map(1), map(2));
        return gain * single::unveiled(level, veil);
    }
};

// Where a frame is denoised, a tile and its margin are first toned into shared memory.
constexpr int TILE = 32, MARGIN = 4, PADDED = TILE + 2 * MARGIN;

INLINE void tone_luma(const Toner& toner, const T* plane, int top, int left, float noise, T* out) {
    float *tile = (float*)shared_memory, gain;
    if (noise) {
        FOR_THREADS(index, (TILE + 4) * (TILE + 4)) {
            const int y = clamp(top + index / (TILE + 4) - 2, 0, toner.height - 1);
            const int x = clamp(left + index % (TILE + 4) - 2, 0, toner.width - 1);
            tile[index] = toner.luma(plane[(i64)y * toner.width + x], y, x, gain);
        }
        __syncthreads();
    }
    FOR_THREADS(index, TILE * TILE) {
        const int y = top + index / TILE, x = left + index % TILE;
        if (y >= toner.height || x >= toner.width) continue;
        float level;
        if (noise) {
            const float* middle = tile + (index / TILE + 2) * (TILE + 4) + index % TILE + 2;
            auto at = [&](int down, int across) { return middle[down * (TILE + 4) + across]; };
            auto three = [&](int across) { return at(-1, across) + at(0, across) + at(1, across); };
            const float squares = sum_of_25([&](int down, int across) { return at(down, across) * at(down, across); });
            level = single::denoised_luma(*middle, three(-1) + three(0) + three(1), sum_of_25(at), squares, noise);
        } else {
            level = toner.luma(plane[(i64)y * toner.width + x], y, x, gain);
        }
        out[(i64)y * toner.width + x] = single::unit_clip(level) * (toner.levels - 1) + 0.5f;
    }
}

INLINE void tone_chroma(const Toner& toner, const Coding& coding, const T* plane, int height, int width, const T* chroma, int top,
                        int left, float water, float noise, T* out) {
    float* tile = (float*)shared_memory;
    const i64 size = (i64)toner.height * toner.width;
    float luma, red, blue, slack;
    auto tone = [&](int y, int x) {
        const int code = coding.luma_under(plane, height, width, y, x);
        const Colors own = coding.colors_at(chroma + (i64)y * toner.width + x, size);
        float gain;
        luma = toner.luma(code, y, x, gain);
        gain *= toner.tables[toner.levels + least(code, toner.levels - 1)];
        red = own.red * gain, blue = own.blue * gain;
        if (water) {
            const float cast = single::water_cast(luma, red, own.green * gain, blue, water);
            const float shift = single::luma_of_cast(cast, coding.red_weight, coding.green_weight);
            red = red + single::RED_GAINED * cast - shift, blue = blue - shift;
        }
        slack = noise ? 0 : single::overshoot(code * (1 / (float)(toner.levels - 1)), luma, own.red, own.green, own.blue);
    };
    if (noise) {
        FOR_THREADS(index, PADDED * PADDED) {
            tone(clamp(top + index / PADDED - MARGIN, 0, toner.height - 1), clamp(left + index % PADDED - MARGIN, 0, toner.width - 1));
            tile[4 * index] = luma, tile[4 * index + 1] = red, tile[4 * index + 2] = blue;
            tile[4 * index + 3] = single::power_of(luma, red, blue);
        }
        __syncthreads();
    }
    FOR_THREADS(index, TILE * TILE) {
        const int y = top + index / TILE, x = left + index % TILE;
        if (y >= toner.height || x >= toner.width) continue;
        if (noise) {
            const float* own = tile + 4 * ((index / TILE + MARGIN) * PADDED + index % TILE + MARGIN);
            const int row = 4 * PADDED * (coding.down ? 1 : 2), column = 4 * (coding.across ? 1 : 2);
            float means[4];
#pragma unroll
            for (int at = 0; at < 4; ++at)
                means[at] = single::TWENTY_FIFTH * sum_of_25([&](int down, int across) { return own[down * row + across * column + at]; });
            const float kept = single::chroma_kept(means[0], means[1], means[2], means[3], noise);
            luma = single::between(means[0], own[0], kept);
            red = single::between(means[1], own[1], kept);
            blue = single::between(means[2], own[2], kept);
        } else {
            tone(y, x);
        }
        coding.store(luma, red, blue, slack, out + (i64)y * toner.width + x, size);
    }
}

// A block takes a tile: of a frame's luma, or after those, of its chroma.
KERNEL tone(const T* lumas, i64 frames, i64 height, i64 width, i64 levels, const T* chromas, CODING_FIELDS, const double* looks,
            const float* tables, const float* maps, T* out, T* chroma_out) {
    const Coding coding = CODING;
    const int rows = coding.rows_of(height), columns = coding.columns_of(width);
    const int wide = divide_up(width, TILE), luma_tiles = wide * divide_up(height, TILE);
    const int chroma_wide = divide_up(columns, TILE), tiles = luma_tiles + (chromas ? chroma_wide * divide_up(rows, TILE) : 0);
    FOR_TASKS(task, frames * tiles) {
        const i64 frame = task / tiles, start = frame * height * width, chroma_start = 2 * frame * rows * columns;
        const int tile = task - frame * tiles, rest = tile - luma_tiles;
        Toner toner = {tables + 2 * frame * levels, maps + 3 * frame * CELLS, (int)levels, (int)height, (int)width};
        if (rest < 0) {
            tone_luma(toner, lumas + start, tile / wide * TILE, tile % wide * TILE, FIELD(frame, noise), out + start);
        } else {
            toner.height = rows, toner.width = columns;
            tone_chroma(toner, coding, lumas + start, height, width, chromas + chroma_start, rest / chroma_wide * TILE,
                        rest % chroma_wide * TILE, FIELD(frame, water), FIELD(frame, noise), chroma_out + chroma_start);
        }
        __syncthreads();
    }
}
