// Chroma planes, as backends/portable/chroma.py defines them.
#include "common.cuh"
#include "rules/per_pixel"

struct Colors {
    float red, green, blue;
};

// A kernel takes the fields of a Coding as these parameters, and joins them with CODING.
#define CODING_FIELDS                                                                                        \
    double centre, double top, double blue_step, double red_step, double red_weight, double green_weight, \
        double from_red, double from_blue, i64 down, i64 across
#define CODING                                                                                                     \
    Coding{(float)centre,       (float)top,      (float)blue_step, (float)red_step, (float)red_weight, \
           (float)green_weight, (float)from_red, (float)from_blue, (int)down,       (int)across}

struct Coding {
    float centre, top, blue_step, red_step, red_weight, green_weight, from_red, from_blue;
    int down, across;

    INLINE int rows_of(int height) const { return (height + (1 << down) - 1) >> down; }
    INLINE int columns_of(int width) const { return (width + (1 << across) - 1) >> across; }

    INLINE Colors colors(float red, float blue) const { return {red, single::green_of(red, blue, from_red, from_blue), blue}; }

    // `chroma` points into the blue plane, and the red one lies `size` further on.
    INLINE Colors colors_at(const T* chroma, i64 size) const {
        return colors(((float)chroma[size] - centre) * red_step, ((float)chroma[0] - centre) * blue_step);
    }

    INLINE int luma_under(const T* luma, int height, int width, int y, int x) const {
        const T *upper = luma + (i64)(y << down) * width, *lower = luma + (i64)least((y << down) + (down > 0), height - 1) * width;
        const int left = x << across, right = least(left + (across > 0), width - 1);
        return ((int)upper[left] + (int)upper[right] + (int)lower[left] + (int)lower[right] + 2) >> 2;
    }

    INLINE void store(float luma, float red, float blue, float slack, T* out, i64 size) const {
        const float share = single::share_in_gamut(luma, red, colors(red, blue).green, blue, slack);
        out[0] = clamp(share * blue * (1 / blue_step) + (centre + 0.5f), 0.0f, top);
        out[size] = clamp(share * red * (1 / red_step) + (centre + 0.5f), 0.0f, top);
    }
};
