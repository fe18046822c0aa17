// Applying the looks of `auto_enhance`.
#include "auto.cuh"

// What `tone` needs for a frame.
struct Prepared {
    single::Look look;
    float changes, is_local, maps[3][CELLS];
};
static_assert(sizeof(Prepared) == 4 * (LOOK_SIZE + 2 + 3 * CELLS), "auto.py gives it this much");

INLINE float curve(float level, const single::Curve& shape) { return single::curve(level, shape.black, shape.gain, shape.bend); }

INLINE Colors mixed(Colors own, const single::Look& look) {
    return {single::between(own.red, own.green, look.red_mix), own.green, single::between(own.blue, own.green, look.blue_mix)};
}

INLINE Colors curved(Colors own, const single::Look& look) { return {curve(own.red, look.red), curve(own.green, look.green), curve(own.blue, look.blue)}; }

// Over 5 x 5 values of `at(rows, columns)`, which count from the middle one.
template <class At> INLINE float sum_of_25(At at) {
    auto column = [&](int x) { return single::sum_of_five(at(-2, x), at(-1, x), at(0, x), at(1, x), at(2, x)); };
    return single::sum_of_five(column(-2), column(-1), column(0), column(1), column(2));
}

INLINE int cell_beside(int cell, int down, int across, bool wraps) {
    constexpr int WIDE = CELLS_ACROSS;
    const int column = cell % WIDE + across;
    return clamp<int>(cell / WIDE + down, 0, CELLS_DOWN - 1) * WIDE + (wraps ? (column + WIDE) % WIDE : clamp(column, 0, WIDE - 1));
}

// Of `count` planes of cells. `columns` is scratch for as many.
INLINE void box_means(const float* cells, int count, bool wraps, float* columns, float* out) {
    FOR_THREADS(index, count * CELLS) {
        auto at = [&](int down) { return cells[index - index % CELLS + cell_beside(index % CELLS, down, 0, false)]; };
        columns[index] = single::sum_of_five(at(-2), at(-1), at(0), at(1), at(2));
    }
    __syncthreads();
    FOR_THREADS(index, count * CELLS) {
        auto at = [&](int across) { return columns[index - index % CELLS + cell_beside(index % CELLS, 0, across, wraps)]; };
        out[index] = single::sum_of_five(at(-2), at(-1), at(0), at(1), at(2)) * single::TWENTY_FIFTH;
    }
    __syncthreads();
}

INLINE void local_maps(const single::Look& look, const float* moments, float* scratch, float* maps) {
    box_means(moments, 6, look.wraps, scratch, maps);
    FOR_THREADS(cell, CELLS) {
        const Colors mean = colors_in(maps, cell), square = colors_in(maps + 3 * CELLS, cell);
        const Colors deviation = {single::deviation_of(mean.red, square.red), single::deviation_of(mean.green, square.green),
                                  single::deviation_of(mean.blue, square.blue)};
        auto below = [&](float times) {
            const Colors levels = {mean.red - times * deviation.red, mean.green - times * deviation.green, mean.blue - times * deviation.blue};
            return curved(mixed(stretched(levels, look.floor, look.stretch), look), look);
        };
        const float base = luma_of(below(0)), slope = single::edge_share(base - luma_of(below(1)));
        const Colors floor = below(single::VEIL_DEVIATIONS);
        maps[cell] = single::veil_of(floor.red, floor.green, floor.blue), maps[CELLS + cell] = base * (1 - slope), maps[2 * CELLS + cell] = slope;
    }
    __syncthreads();
    box_means(maps, 3, look.wraps, scratch, maps);
    FOR_THREADS(cell, CELLS) {
        maps[cell] *= look.veil;
        maps[CELLS + cell] = single::bend_offset(maps[CELLS + cell], look.backlight, look.detail, look.contrast);
        maps[2 * CELLS + cell] = single::bend_slope(maps[2 * CELLS + cell], look.backlight, look.detail, look.contrast);
    }
}

INLINE void paper_gains(const single::Look& look, const float* lightest, float* scratch, float* maps) {
    FOR_THREADS(index, 3 * CELLS) {
        float level = 0;
        for (int at = 0; at < 9; ++at) level = most(level, lightest[index - index % CELLS + cell_beside(index % CELLS, at / 3 - 1, at % 3 - 1, look.wraps)]);
        scratch[index] = single::stretched(level, look.floor, look.stretch);
    }
    __syncthreads();
    FOR_THREADS(index, 3 * CELLS) {
        float level = 1;
        for (int at = 0; at < 9; ++at) level = least(level, scratch[index - index % CELLS + cell_beside(index % CELLS, at / 3 - 1, at % 3 - 1, look.wraps)]);
        maps[index] = single::paper_gain(level, look.paper, look.dimmest_paper);
    }
}

// A frame has a block for its maps; and one for each run of its tables, which have `levels` entries each.
KERNEL prepare_looks(const double* looks, const float* cells, i64 frames, i64 levels, i64 is_grey, float* prepared, float* tables) {
    const int blocks = 1 + divide_up(levels, blockDim.x);
    float *maps = (float*)shared_memory, *scratch = maps + 6 * CELLS;
    FOR_TASKS(task, frames * blocks) {
        const i64 frame = task / blocks, level = (task % blocks - 1) * blockDim.x + threadIdx.x;
        single::Look look;
        Look exact;
#pragma unroll
        for (int at = 0; at < LOOK_SIZE; ++at) ((double*)&exact)[at] = ((float*)&look)[at] = looks[frame * LOOK_SIZE + at] * (1.0 / LOOK_UNIT);
        if (level >= 0) {
            if (level >= levels || !changes(exact)) continue;
            if (is_grey) {
                tables[frame * levels + level] = unit_clip(curve(level / (levels - 1.0), exact.green.black, exact.green.gain, exact.green.bend));
                continue;
            }
            const float grey = level / (levels - 1.0f);
            const Colors colors = curved({grey, grey, grey}, look);
            float* entry = tables + 3 * frame * levels + level;
            entry[0] = colors.red, entry[levels] = colors.green, entry[2 * levels] = colors.blue;
            continue;
        }
        Prepared& out = ((Prepared*)prepared)[frame];
        if (threadIdx.x == 0) out.look = look, out.changes = changes(exact), out.is_local = is_local(exact);
        if (!is_local(exact)) continue;
        const float* own = cells + frame * CELL_VALUES * CELLS;
        if (look.paper) paper_gains(look, own + 6 * CELLS, scratch, maps);
        else local_maps(look, own, scratch, maps);
        __syncthreads();
        FOR_THREADS(index, 3 * CELLS) {
            const int column = index % CELLS_ACROSS, first = index - column;
            const bool meets = look.wraps && (column == 0 || column == CELLS_ACROSS - 1);
            out.maps[0][index] = meets ? (maps[first] + maps[first + CELLS_ACROSS - 1]) * 0.5f : maps[index];
        }
        __syncthreads();
    }
}

// A tile and its margin are toned into shared memory, and denoised from there.
constexpr int TILE = 32, MARGIN = 4, PADDED = TILE + 2 * MARGIN;

struct Tile {
    float luma[PADDED * PADDED], denoised[TILE * TILE];
    float red[PADDED * PADDED], blue[PADDED * PADDED], power[PADDED * PADDED];  // these are there only for colour
};

// A tile's place in a plane: of grey, luma or RGB, or of chroma.
struct Place {
    int top, left, height, width;
    bool is_chroma;
};

INLINE Colors in_gamut(float luma, Colors own) {
    const float share = single::share_in_gamut(luma, own.red, own.green, own.blue, 0);
    return {single::unit_clip(luma + share * own.red), single::unit_clip(luma + share * own.green), single::unit_clip(luma + share * own.blue)};
}

INLINE Real old_luma(const Source& source, const Place& place, int y, int x) {
    return place.is_chroma ? source.coding.luma_under(source.pixels, source.height, source.width, y, x) : source.pixels[(i64)y * source.width + x];
}

INLINE Colors added_at(const Source& source, const Place& place, int y, int x) {
    return place.is_chroma ? source.chroma_at(y, x) : source.chroma_at(y >> source.coding.down, x >> source.coding.across);
}

INLINE bool prepares(const single::Look& look) { return look.stretch != 1 || look.floor != 0 || look.paper != 0; }

// Stretches deep data, and evens out the paper.
INLINE float evened(float level, const single::Look& look, float paper_gain) {
    level = single::stretched(level, look.floor, look.stretch);
    return look.paper ? least(level * paper_gain, 1.0f) : level;
}

// A table for each curve, with `steps` from black to white: `per_code` for each code up to `top`.
struct Tables {
    const float* entries;
    int steps, top, per_code;

    INLINE int place_of(int code) const { return least(code, top) * per_code; }

    INLINE float at(int which, int place, const single::Look& look, const float* maps) const {
        if (prepares(look)) place = evened(place * (1.0f / steps), look, maps[which]) * steps + 0.5f;
        return entries[which * (steps + 1) + place];
    }
};

INLINE int mixed_place(int own, int green, float mix) { return own + (((green - own) * least<int>(mix * 32768, 32767) + 16384) >> 15); }

INLINE Colors looked_up(const Source& source, const Place& place, int y, int x, const Tables& tables, const single::Look& look, const float* maps) {
    int red, green, blue;
    if (source.chromas) {
        const int luma = tables.place_of(old_luma(source, place, y, x));
        const Colors added = added_at(source, place, y, x);
        auto offset = [&](float color) { return (float)(int)single::table_offset(color, tables.steps); };
        const Colors own = {offset(added.red), offset(added.green), offset(added.blue)};
        const float share = single::share_in_table(luma, single::above_luma(own.red, own.green, own.blue), single::below_luma(own.red, own.green, own.blue), tables.steps);
        red = luma + (int)(share * own.red), green = luma + (int)(share * own.green), blue = luma + (int)(share * own.blue);
    } else {
        const T* own = source.pixels + source.layout.place(0, (i64)y * source.width + x);
        const int first = tables.place_of(own[0]), third = tables.place_of(own[2 * source.layout.apart()]);
        red = source.bgr ? third : first, green = tables.place_of(own[source.layout.apart()]), blue = source.bgr ? first : third;
    }
    return {tables.at(0, mixed_place(red, green, look.red_mix), look, maps), tables.at(1, green, look, maps),
            tables.at(2, mixed_place(blue, green, look.blue_mix), look, maps)};
}

INLINE Colors worked_out(const Source& source, const Place& place, int y, int x, const single::Look& look, const float* maps) {
    Colors levels = mixed(source.chromas ? in_gamut(source.level_of(old_luma(source, place, y, x)), added_at(source, place, y, x)) : source.levels_at(y, x), look);
    if (prepares(look)) levels = {evened(levels.red, look, maps[0]), evened(levels.green, look, maps[1]), evened(levels.blue, look, maps[2])};
    return curved(levels, look);
}

// The maps down one column of a plane.
struct ColumnOfMaps {
    const float* first;
    float across, cells_down, upper[3], lower[3];
    int above = -1;

    INLINE ColumnOfMaps(const Prepared& own, const Place& place, int x) : cells_down((float)CELLS_DOWN / place.height) {
        across = clamp((x + 0.5f) * ((float)CELLS_ACROSS / place.width) - 0.5f, 0.0f, CELLS_ACROSS - 1.0f);
        const int before = least<int>(across, CELLS_ACROSS - 2);
        first = own.maps[0] + before, across -= before;
    }

    // Unless it `keeps` the cells for the next row, which takes registers, it reads them anew.
    INLINE void at(int y, bool keeps, float* maps) {
        const float down = clamp((y + 0.5f) * cells_down - 0.5f, 0.0f, CELLS_DOWN - 1.0f);
        if (const int row = least<int>(down, CELLS_DOWN - 2); !keeps || row != above) {
            above = row;
#pragma unroll
            for (int which = 0; which < 3; ++which) {
                const float* cell = first + which * CELLS + row * (int)CELLS_ACROSS;
                upper[which] = single::between(cell[0], cell[1], across);
                lower[which] = single::between(cell[CELLS_ACROSS], cell[CELLS_ACROSS + 1], across);
            }
        }
#pragma unroll
        for (int which = 0; which < 3; ++which) maps[which] = single::between(upper[which], lower[which], down - above);
    }
};

// A thread takes some rows of one column.
template <bool grey> INLINE void tone_tile(const Source& source, const Place& place, const Prepared& own, const Tables& tables, int margin, Tile& tile) {
    const single::Look look = own.look;
    const Coding& coding = source.coding;
    const bool has_maps = own.is_local, keeps_color = !grey && (place.is_chroma || source.is_rgb());
    const u32 side = TILE + 2 * margin, groups = blockDim.x / side, group = threadIdx.x / side;
    const int column = threadIdx.x % side - margin, x = clamp(place.left + column, 0, place.width - 1);
    ColumnOfMaps column_of_maps(own, place, x);
#pragma unroll 1
    for (int row = group < groups ? (int)group - margin : PADDED; row < TILE + margin; row += groups) {
        const int y = clamp(place.top + row, 0, place.height - 1), at = (row + MARGIN) * PADDED + column + MARGIN;
        float maps[3] = {};
        if (has_maps) column_of_maps.at(y, grey, maps);
        Colors levels;
        if (grey) levels.red = levels.green = levels.blue = tables.at(0, least<int>(source.pixels[(i64)y * source.width + x], tables.steps), look, maps);
        else if (sizeof(T) == 1 || (!FLOATING && tables.steps)) levels = looked_up(source, place, y, x, tables, look, maps);
        else levels = worked_out(source, place, y, x, own.look, maps);  // from the copy, the curves' constants would be held in registers, and spill
        const float level = grey ? levels.red : single::weighted_luma(levels.red, levels.green, levels.blue, coding.red_weight, coding.green_weight);
        float gain = 1, luma = level;
        if (has_maps && !look.paper) gain = single::local_gain(level, maps[0], maps[1], maps[2]), luma = gain * single::unveiled(level, maps[0]);
        tile.luma[at] = luma;
        if (!keeps_color) continue;
        gain *= single::saturation_at(luma, look.shadow_saturation, look.saturation);
        const float red = (levels.red - level) * gain, blue = (levels.blue - level) * gain;
        tile.red[at] = red, tile.blue[at] = blue;
        if (place.is_chroma) tile.power[at] = single::power_of(luma, red, blue);
    }
}

// A thread takes four neighbours, which share their columns' sums.
INLINE void denoise_luma(float noise, Tile& tile) {
    FOR_THREADS(index, TILE * TILE / 4) {
        const float* first = tile.luma + (index / (TILE / 4) + MARGIN) * PADDED + index % (TILE / 4) * 4 + MARGIN - 2;
        float three[8], five[8], squares[8];
#pragma unroll
        for (int x = 0; x < 8; ++x) {
            const float a = first[x - 2 * PADDED], b = first[x - PADDED], c = first[x], d = first[x + PADDED], e = first[x + 2 * PADDED];
            three[x] = b + c + d, five[x] = single::sum_of_five(a, b, c, d, e), squares[x] = single::sum_of_five(a * a, b * b, c * c, d * d, e * e);
        }
#pragma unroll
        for (int x = 0; x < 4; ++x) {
            auto sum = [&](const float* of) { return single::sum_of_five(of[x], of[x + 1], of[x + 2], of[x + 3], of[x + 4]); };
            tile.denoised[4 * index + x] = single::denoised_luma(first[x + 2], three[x + 1] + three[x + 2] + three[x + 3], sum(five), sum(squares), noise);
        }
    }
}

// RGB's red and blue, from blocks of 2 x 2 pixels. The blocks' four planes take the place of `power`.
INLINE void denoise_by_blocks(float noise, Tile& tile) {
    constexpr int WIDE = PADDED / 2, BLOCKS = WIDE * WIDE;
    FOR_THREADS(block, BLOCKS) {
        const int first = block / WIDE * 2 * PADDED + block % WIDE * 2;
        auto mean = [&](auto at) { return single::mean_of_four(at(first), at(first + 1), at(first + PADDED), at(first + PADDED + 1)); };
        tile.power[block] = mean([&](int at) { return tile.luma[at]; });
        tile.power[BLOCKS + block] = mean([&](int at) { return tile.red[at]; });
        tile.power[2 * BLOCKS + block] = mean([&](int at) { return tile.blue[at]; });
        tile.power[3 * BLOCKS + block] = mean([&](int at) { return single::power_of(tile.luma[at], tile.red[at], tile.blue[at]); });
    }
    __syncthreads();
    FOR_THREADS(index, TILE * TILE / 4) {
        const int row = index / (TILE / 2) + MARGIN / 2, column = index % (TILE / 2) + MARGIN / 2;
        auto mean = [&](int plane) {
            return single::TWENTY_FIFTH * sum_of_25([&](int down, int across) { return tile.power[plane * BLOCKS + (row + down) * WIDE + column + across]; });
        };
        const float red = mean(1), blue = mean(2), kept = single::chroma_kept(mean(0), red, blue, mean(3), noise);
#pragma unroll
        for (int corner = 0; corner < 4; ++corner) {
            const int at = (2 * row + corner / 2) * PADDED + 2 * column + corner % 2;
            tile.red[at] = single::between(red, tile.red[at], kept), tile.blue[at] = single::between(blue, tile.blue[at], kept);
        }
    }
}

// The luma at a place of the tile, as smooth as its chroma; and red and blue less luma.
INLINE float chroma_at(const Tile& tile, int at, const Coding& coding, float noise, float& red, float& blue) {
    red = tile.red[at], blue = tile.blue[at];
    if (!noise) return tile.luma[at];
    const int row = PADDED * (coding.down ? 1 : 2), column = coding.across ? 1 : 2;
    auto mean = [&](const float* plane) {
        return single::TWENTY_FIFTH * sum_of_25([&](int down, int across) { return plane[at + down * row + across * column]; });
    };
    const float luma = mean(tile.luma), mean_red = mean(tile.red), mean_blue = mean(tile.blue);
    const float kept = single::chroma_kept(luma, mean_red, mean_blue, mean(tile.power), noise);
    red = single::between(mean_red, red, kept), blue = single::between(mean_blue, blue, kept);
    return single::between(luma, tile.luma[at], kept);
}

INLINE void store_chroma(const Source& source, const Place& place, int y, int x, float luma, float red, float blue, float noise, T* out) {
    float slack = 0;
    if (!noise) {
        const float old = source.level_of(old_luma(source, place, y, x));
        const Colors own = source.chroma_at(y, x);
        const float rest = (1 - single::share_in_gamut(old, own.red, own.green, own.blue, 0)) * single::unmoved(old, luma);
        red += rest * own.red, blue += rest * own.blue, slack = single::overshoot(old, luma, own.red, own.green, own.blue);
    }
    source.coding.store(luma, red, blue, slack, out + (i64)y * place.width + x, source.chroma_size());
}

INLINE void store_rgb(const Source& source, i64 index, Colors levels, Real span, Real white, const Layout& to, T* out) {
    const T* own = source.pixels + source.layout.place(0, index);
    const i64 apart = source.layout.apart();
    const bool known = own[0] == own[0] && own[apart] == own[apart] && own[2 * apart] == own[2 * apart];
    const float ordered[3] = {source.bgr ? levels.blue : levels.red, levels.green, source.bgr ? levels.red : levels.blue};
    out += to.place(0, index);
#pragma unroll
    for (int channel = 0; channel < 3; ++channel) {
        const Real value = clamp<Real>(ordered[channel] * span + source.black, source.black, white);
        out[channel * to.apart()] = known ? (T)(FLOATING ? value : value + (Real)0.5) : own[channel * apart];
    }
    if (to.channels == 4) out[3 * to.apart()] = own[3 * apart];
}

// Calls `visit(row, column, index)` for each pixel of a tile, with its place in the tile and its index in the plane.
template <class Visit> INLINE void for_pixels(const Place& place, Visit visit) {
    const int column = threadIdx.x % TILE, step = blockDim.x / TILE, rows = least(TILE, place.height - place.top);
    if (place.left + column >= place.width) return;
    int row = threadIdx.x / TILE;
#pragma unroll 1
    for (i64 index = (i64)(place.top + row) * place.width + place.left + column; row < rows; row += step, index += step * place.width)
        visit(row, column, index);
}

INLINE void copy_tile(const Source& source, const Place& place, const Layout& to, T* out) {
    for_pixels(place, [&](int, int, i64 pixel) {
        if (place.is_chroma) {
            out[pixel] = source.chromas[pixel], out[pixel + source.chroma_size()] = source.chromas[pixel + source.chroma_size()];
            return;
        }
        for (int channel = 0; channel < to.channels; ++channel)
            out[to.place(0, pixel) + channel * to.apart()] = source.pixels[source.layout.place(0, pixel) + channel * source.layout.apart()];
    });
}

// A block takes a tile: of a frame's pixels, or after those, of its chroma.
INLINE void tone_tiles(Source all, bool is_grey, i64 frames, double black, double white, const float* prepared, const float* tables, int steps, T* outs,
                       i64 out_planar, T* chroma_outs) {
    Tile& tile = *(Tile*)shared_memory;
    const Layout to = {all.layout.size, all.layout.channels, out_planar};
    const int wide = divide_up(all.width, TILE), pixel_tiles = wide * divide_up(all.height, TILE), chroma_wide = divide_up(all.columns(), TILE);
    const int tiles = pixel_tiles + (all.chromas ? chroma_wide * divide_up(all.rows(), TILE) : 0), top_level = white;
    const Real span = white - black, last = white;
    FOR_TASKS(task, frames * tiles) {
        const i64 frame = task / tiles;
        const int index = task - frame * tiles, rest = index - pixel_tiles;
        const Source source = all.frame(frame);
        const Place place = rest < 0 || !all.chromas ? Place{index / wide * TILE, index % wide * TILE, source.height, source.width, false}
                                     : Place{rest / chroma_wide * TILE, rest % chroma_wide * TILE, source.rows(), source.columns(), true};
        const Prepared& own = ((const Prepared*)prepared)[frame];
        const float noise = own.look.noise;
        const bool changes = own.changes, has_color = place.is_chroma || source.is_rgb();
        T* out = place.is_chroma ? chroma_outs + (source.chromas - all.chromas) : outs + to.place(frame, 0);
        if (!changes) {
            copy_tile(source, place, to, out);
            continue;
        }
        const int margin = !noise ? 0 : has_color ? MARGIN : 2;
        const Tables own_tables = {tables + (is_grey ? 1 : 3) * frame * (steps + 1), steps, top_level, steps / most(top_level, 1)};
        if (is_grey) tone_tile<true>(source, place, own, own_tables, margin, tile);
        else tone_tile<false>(source, place, own, own_tables, margin, tile);
        __syncthreads();
        if (noise && !place.is_chroma) denoise_luma(noise, tile);
        if (noise && source.is_rgb()) denoise_by_blocks(noise, tile);
        __syncthreads();
        auto luma_at = [&](int row, int column) {
            return single::unit_clip(noise ? tile.denoised[row * TILE + column] : tile.luma[(row + MARGIN) * PADDED + column + MARGIN]);
        };
        if (has_color) {
            for_pixels(place, [&](int row, int column, i64 pixel) {
                float red, blue;
                const float smooth = chroma_at(tile, (row + MARGIN) * PADDED + column + MARGIN, source.coding, place.is_chroma ? noise : 0, red, blue);
                if (place.is_chroma) store_chroma(source, place, place.top + row, place.left + column, smooth, red, blue, noise, out);
                else store_rgb(source, pixel, in_gamut(luma_at(row, column), source.coding.colors(red, blue)), span, last, to, out);
            });
        } else {
            for_pixels(place, [&](int row, int column, i64 pixel) { out[pixel] = luma_at(row, column) * top_level + 0.5f; });
        }
        __syncthreads();
    }
}

// Four blocks to a multiprocessor hide the waits for memory better than two. To fit, each kernel takes one kind of source.
#undef KERNEL
#define KERNEL extern "C" __global__ void __launch_bounds__(256, 4)
#define TONE_FIELDS const float *prepared, const float *tables, i64 steps, T *outs, i64 out_planar, T *chroma_outs
#define TONE(is_grey) tone_tiles(SOURCE, is_grey, frames, black, white, prepared, tables, steps, outs, out_planar, chroma_outs)

KERNEL tone(SOURCE_FIELDS, TONE_FIELDS) {
    channels = 1, planar = out_planar = 0, chromas = nullptr;
    if (!FLOATING) TONE(true);
}

KERNEL tone_rgb(SOURCE_FIELDS, TONE_FIELDS) {
    chromas = nullptr, down = across = 0;
    if (channels > 1) TONE(false);
}

#if __CUDA_ARCH__ >= 1200  // it would spill there, and those devices have shared memory for only three such blocks
#undef KERNEL
#define KERNEL extern "C" __global__ void __launch_bounds__(256, 3)
#endif

KERNEL tone_yuv(SOURCE_FIELDS, TONE_FIELDS) {
    channels = 1, planar = out_planar = 0;
    if (!FLOATING && chromas) TONE(false);
}
