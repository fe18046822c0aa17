// What the kernels of `auto_enhance` share. They do what backends/portable/auto defines, by rules translated from Python.
#include "chroma.cuh"
#include "rules/auto"

constexpr int CELLS = CELLS_DOWN * CELLS_ACROSS;

// A kernel takes the fields of a Source as these parameters, and joins them with SOURCE.
#define SOURCE_FIELDS                                                                                                     \
    const T *pixels, i64 planar, i64 frames, i64 height, i64 width, i64 channels, double black, double white, i64 bgr, \
        const T *chromas, CODING_FIELDS
#define SOURCE                                                                                                           \
    Source{pixels, chromas, {height * width, channels, planar}, CODING, (Real)black, (Real)(1 / (white - black)), (int)height, \
           (int)width, bgr != 0}

struct Source {
    const T *pixels, *chromas;
    Layout layout;
    Coding coding;
    Real black, step;
    int height, width;
    bool bgr;

    INLINE int rows() const { return coding.rows_of(height); }
    INLINE int columns() const { return coding.columns_of(width); }
    INLINE i64 chroma_size() const { return (i64)rows() * columns(); }
    INLINE bool is_rgb() const { return layout.channels > 1; }

    INLINE Source frame(i64 index) const {
        Source own = *this;
        own.pixels += layout.place(index, 0);
        if (chromas) own.chromas += 2 * index * chroma_size();
        return own;
    }

    // NaN gives 0.
    INLINE float level_of(Real value) const { return single::unit_clip((float)((value - black) * step)); }

    // Grey and luma give three equal levels.
    INLINE Colors levels_at(int y, int x) const {
        const i64 index = (i64)y * width + x;
        if (!is_rgb()) {
            const float level = level_of(pixels[index]);
            return {level, level, level};
        }
        const T* own = pixels + layout.place(0, index);
        const float first = level_of(own[0]), third = level_of(own[2 * layout.apart()]);
        return {bgr ? third : first, level_of(own[layout.apart()]), bgr ? first : third};
    }

    INLINE Colors chroma_at(int row, int column) const { return coding.colors_at(chromas + (i64)row * columns() + column, chroma_size()); }
};

INLINE float luma_of(Colors levels) { return single::luma_of(levels.red, levels.green, levels.blue); }

INLINE Colors stretched(Colors levels, float floor, float stretch) {
    return {single::stretched(levels.red, floor, stretch), single::stretched(levels.green, floor, stretch),
            single::stretched(levels.blue, floor, stretch)};
}

INLINE Colors colors_in(const float* cells, int cell) { return {cells[cell], cells[CELLS + cell], cells[2 * CELLS + cell]}; }
