// The survey of `auto_enhance`, its model and its decisions.
#include "auto.cuh"

constexpr int SAMPLES = GRID_DOWN * GRID_ACROSS, BAND = CELL_SAMPLES * GRID_ACROSS, RUN = 32, RUNS = BINS / RUN, EDGES = SLICES + 1;

// A sample's place in each histogram of `Totals`. The first is UNCOUNTED if the sample does not count.
constexpr u16 UNCOUNTED = 65535;
union Bins {
    uint4 bits;
    u16 of[HISTOGRAMS];
};

#define OPTION_FIELDS                                                                                                   \
    double strength, double max_gain, double denoise, double dehaze, double balance, double kind, double local, double wraps, \
        double levels, const double* each
#define OPTIONS_OF(frame) \
    (each ? ((const Options*)each)[frame] : Options{strength, max_gain, denoise, dehaze, balance, kind, local, wraps, levels})

INLINE Look stretch_of(const double* ends, i64 frame, Options options) {
    Look look;
    if (ends) find_range(ends[4 * frame], ends[4 * frame + 1], ends[4 * frame + 2], ends[4 * frame + 3], options, look);
    return look;
}

// A block takes a row of cells.
KERNEL take_samples(SOURCE_FIELDS, const bool* masks, i64 mask_count, const double* ends, OPTION_FIELDS, u16* bins,
                    float* cells) {
    float *samples = (float*)shared_memory, *lightest = samples + (SAMPLE_VALUES + 1) * BAND;  // and whether each counts
    FOR_TASKS(task, frames * CELLS_DOWN) {
        const i64 frame = task / CELLS_DOWN;
        const int row = task % CELLS_DOWN;
        const Source source = SOURCE.frame(frame);
        const bool* mask = masks ? masks + frame * mask_count / frames * height * width : nullptr;
        FOR_THREADS(sample, BAND) {
            const int y = (2 * (row * CELL_SAMPLES + sample / GRID_ACROSS) + 1) * (height - 1) / (2 * GRID_DOWN);
            const int x = (2 * (sample % GRID_ACROSS) + 1) * (width - 1) / (2 * GRID_ACROSS);
            Colors four[4], added = {};
            float blue = 0, red = 0;
#pragma unroll
            for (int at = 0; at < 4; ++at) {
                const int lower = y + (at >= 2 && y + 1 < height), right = x + (at % 2 && x + 1 < width);
                const bool counts = !mask || mask[lower * width + right];
                four[at] = source.levels_at(counts ? lower : y, counts ? right : x);
                if (!chromas) continue;
                const T* codes = source.chromas + (i64)(lower >> down) * source.columns() + (right >> across);
                blue += 0.25f * codes[0], red += 0.25f * codes[source.chroma_size()];
            }
            const Coding& coding = source.coding;
            if (chromas) added = coding.colors((red - coding.centre) * coding.red_step, (blue - coding.centre) * coding.blue_step);
#define MEAN(color) single::unit_clip(single::mean_of_four(four[0].color, four[1].color, four[2].color, four[3].color) + added.color)
            samples[sample] = MEAN(red), samples[BAND + sample] = MEAN(green), samples[2 * BAND + sample] = MEAN(blue);
            samples[3 * BAND + sample] = single::grain_of(luma_of(four[0]), luma_of(four[1]), luma_of(four[2]), luma_of(four[3]));
            samples[4 * BAND + sample] = !mask || mask[y * width + x];
        }
        __syncthreads();
        FOR_THREADS(index, 3 * CELLS_ACROSS) {
            const int color = index / CELLS_ACROSS, cell = index % CELLS_ACROSS;
            float sum = 0, squares = 0, largest = 0;
            for (int at = 0; at < CELL_SAMPLES * CELL_SAMPLES; ++at) {
                const float level = samples[color * BAND + at / CELL_SAMPLES * GRID_ACROSS + cell * CELL_SAMPLES + at % CELL_SAMPLES];
                sum += level, squares += level * level, largest = most(largest, level);
            }
            float* out = cells + (frame * CELL_VALUES + color) * CELLS + row * CELLS_ACROSS + cell;
            constexpr float SHARE = 1.0 / (CELL_SAMPLES * CELL_SAMPLES);
            out[0] = sum * SHARE, out[3 * CELLS] = squares * SHARE, out[6 * CELLS] = lightest[index] = largest;
        }
        __syncthreads();
        const Look look = stretch_of(ends, frame, OPTIONS_OF(frame));
        const float floor = look.floor, stretch = look.stretch;
        FOR_THREADS(sample, BAND) {
            const float* above = lightest + sample % GRID_ACROSS / CELL_SAMPLES;
            const Colors own = stretched({samples[sample], samples[BAND + sample], samples[2 * BAND + sample]}, floor, stretch);
            const float luma = luma_of(own), paper = luma_of(stretched({above[0], above[CELLS_ACROSS], above[2 * CELLS_ACROSS]}, floor, stretch));
            const float values[HISTOGRAMS] = {  // in the order of Survey's fields
                own.red, own.green, own.blue, luma, least(least(own.red, own.green), own.blue), most(most(own.red, own.green), own.blue),
                single::depth_of(luma, paper), samples[3 * BAND + sample] * stretch};
            Bins found;
#pragma unroll
            for (int which = 0; which < HISTOGRAMS; ++which) {
                const u32 bin = single::root_bin(values[which]);
                found.of[which] = bin + bin / RUN;
            }
            if (!samples[4 * BAND + sample]) found.of[0] = UNCOUNTED;
            ((uint4*)bins)[task * BAND + sample] = found.bits;
        }
        __syncthreads();
    }
}

struct Totals {
    u32 counts[HISTOGRAMS][RUNS][RUN + 1];  // padded, so that threads on different runs use different banks
    // Of each run of bins: the count, and the sum of the samples' squared bins.
    u32 run_counts[HISTOGRAMS][RUNS];
    u64 run_sums[HISTOGRAMS][RUNS];
    float cells[CELLS], weights[CELLS_DOWN + CELLS_ACROSS];
    double lines[CELLS_DOWN + CELLS_ACROSS], below[HISTOGRAMS][EDGES], values[2][FEATURES];
    Survey survey;
    Look look;
};
static_assert(sizeof(Totals) <= 45056, "auto.py gives it this much");

// The weight of each row of cells, and then of each column.
INLINE void weigh_lines(const float* cells, float floor, float stretch, Totals& totals) {
    FOR_THREADS(cell, CELLS) totals.cells[cell] = single::stretched(luma_of(colors_in(cells, cell)), floor, stretch);
    __syncthreads();
    const int line = threadIdx.x, column = line - CELLS_DOWN;
    const bool is_line = column < CELLS_ACROSS, is_row = column < 0;
    const int length = is_row ? CELLS_ACROSS : CELLS_DOWN;
    if (is_line) {
        double sum = 0;
        for (int at = 0; at < length; ++at) sum += totals.cells[is_row ? line * CELLS_ACROSS + at : at * CELLS_ACROSS + column];
        totals.lines[line] = sum;
    }
    __syncthreads();
    if (is_line) {
        double sum = 0;
        for (int row = 0; row < CELLS_DOWN; ++row) sum += totals.lines[row];
        const float before = line && column ? totals.lines[line - 1] / length : 0;
        const float after = column == -1 || column == CELLS_ACROSS - 1 ? 0 : totals.lines[line + 1] / length;
        totals.weights[line] = single::line_weight(before, totals.lines[line] / length, after, sum / CELLS);
    }
    __syncthreads();
}

INLINE void find_slices(const int* edges, Totals& totals) {
    FOR_THREADS(index, HISTOGRAMS * RUNS) {
        const int which = index / RUNS, run = index % RUNS;
        u32 count = 0;
        u64 sum = 0;
        for (int at = 0; at < RUN; ++at) {
            const u32 own = totals.counts[which][run][at], bin = run * RUN + at;
            count += own, sum += (u64)own * (bin * bin);
        }
        totals.run_counts[which][run] = count, totals.run_sums[which][run] = sum;
    }
    __syncthreads();
    static_assert(RUNS == 32, "a lane takes a run");
    const u32 total = warp_sum(totals.run_counts[0][threadIdx.x % RUNS]);
    FOR_THREADS(index, HISTOGRAMS * EDGES) {  // the sum of the samples below an edge, in thousandths
        const int which = index / EDGES;
        i64 left = (i64)total * edges[index % EDGES], sum = 0;
        int run = 0;
        for (; run < RUNS - 1 && left > 1000ll * totals.run_counts[which][run]; ++run)
            left -= 1000ll * totals.run_counts[which][run], sum += 1000 * totals.run_sums[which][run];
        for (int bin = run * RUN; left && bin < (run + 1) * RUN; ++bin) {
            const i64 taken = least<i64>(left, 1000ll * totals.counts[which][run][bin - run * RUN]);
            left -= taken, sum += taken * (bin * bin);
        }
        totals.below[which][index % EDGES] = sum;
    }
    __syncthreads();
    FOR_THREADS(index, HISTOGRAMS * SLICES) {
        const int which = index / SLICES, slice = index % SLICES;
        const double count = (double)most(total, 1u) * (edges[slice + 1] - edges[slice]);
        ((double*)&totals.survey)[index] = (totals.below[which][slice + 1] - totals.below[which][slice]) / (count * ((BINS - 1) * (BINS - 1)));
    }
    __syncthreads();
}

// `model` has for each layer its numbers of inputs and outputs, its weights and its biases. A 0 ends it.
INLINE double* advise(const int* model, int kind, Totals& totals) {
    double *given = totals.values[0], *found = totals.values[1];
    const double* slices = (double*)&totals.survey;
    FOR_THREADS(index, FEATURES) {
        const int relative = index - SEEN_HISTOGRAMS * SLICES;
        const double feature = relative < 0 ? absolute_feature(slices[index])
                                            : relative_feature(slices[relative], totals.survey.least.low, totals.survey.most.high);
        given[index] = floor(feature * VALUE_UNIT);
    }
    __syncthreads();
    while (*model) {
        const int inputs = model[0], outputs = model[1];
        const int *weights = model + 2, *biases = weights + inputs * outputs;
        model = biases + KIND_COUNT * outputs;
        FOR_THREADS(index, (4 * outputs + 31) & ~31) {  // four lanes share an output
            const int output = least(index / 4, outputs - 1);
            double sum = 0;
#pragma unroll 4
            for (int input = index % 4; input < inputs; input += 4) sum += given[input] * weights[input * outputs + output];
            sum += __shfl_xor_sync(WARP, sum, 1);
            sum += __shfl_xor_sync(WARP, sum, 2);
            const double value = (sum / VALUE_UNIT + biases[kind * outputs + output]) / UNIT;
            if (index == 4 * output) found[output] = *model ? floor(most(value, 0.0) * VALUE_UNIT) : value;
        }
        __syncthreads();
        double* const next = given;
        given = found, found = next;
    }
    return given;
}

// One thread decides, and that takes more registers than two blocks could have.
#undef KERNEL
#define KERNEL extern "C" __global__ void __launch_bounds__(256, 1)

// A block takes a frame. `constants` are the slices' edges, and then the model.
KERNEL decide_looks(const u16* bins, const float* cells, i64 frames, const double* ends, const int* constants, OPTION_FIELDS,
                    double* looks) {
    Totals& totals = *(Totals*)shared_memory;
    FOR_TASKS(frame, frames) {
        Options options = OPTIONS_OF(frame);
        FOR_THREADS(index, sizeof(totals.counts) / 16) shared_memory[index] = uint4{};
        Look& look = totals.look;
        if (threadIdx.x == 0) look = stretch_of(ends, frame, options);
        __syncthreads();
        weigh_lines(cells + frame * CELL_VALUES * CELLS, look.floor, look.stretch, totals);
        FOR_THREADS(sample, SAMPLES) {
            const Bins own = {((const uint4*)bins)[frame * SAMPLES + sample]};
            if (own.of[0] == UNCOUNTED) continue;
            const u32 row = sample / (u32)BAND, column = sample % (u32)GRID_ACROSS / (u32)CELL_SAMPLES;
            const u32 weight = single::weight_of(totals.weights[row], totals.weights[CELLS_DOWN + column]);
#pragma unroll
            for (int which = 0; which < HISTOGRAMS; ++which) atomicAdd(totals.counts[which][0] + own.of[which], weight);
        }
        __syncthreads();
        find_slices(constants, totals);
        Advice& advice = *(Advice*)advise(constants + EDGES, kind, totals);
        if (threadIdx.x == 0) decide(totals.survey, advice, options, look);
        __syncthreads();
        FOR_THREADS(at, LOOK_SIZE) looks[frame * LOOK_SIZE + at] = ((double*)&look)[at] * LOOK_UNIT;
        __syncthreads();
    }
}
