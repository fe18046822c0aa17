// Luma and single channels out of interleaved pixels, and back in. `out` may be `pixels`.
#include "common.cuh"

KERNEL split(const T* pixels, i64 frames, i64 size, i64 channels, i64 colors, T* planes) {
    FOR_ITEMS(pixel, frames * size) {
        T* first = planes + pixel + pixel / size * (colors - 1) * size;
        for (int channel = 0; channel < colors; ++channel) first[channel * size] = pixels[pixel * channels + channel];
    }
}

KERNEL join(const T* planes, const T* pixels, i64 frames, i64 size, i64 channels, i64 colors, T* out) {
    FOR_ITEMS(pixel, frames * size) {
        const T* first = planes + pixel + pixel / size * (colors - 1) * size;
        for (int channel = 0; channel < channels; ++channel) {
            const i64 at = pixel * channels + channel;
            out[at] = channel < colors ? first[channel * size] : pixels[at];
        }
    }
}

KERNEL luma(const T* pixels, i64 count, i64 channels, i64 bgr, T* out) {
    FOR_ITEMS(pixel, count) {
        const T* own = pixels + pixel * channels;
        const T red = own[bgr ? 2 : 0], green = own[1], blue = own[bgr ? 0 : 2];
        if (FLOATING) out[pixel] = green + (Real)0.299 * (red - green) + (Real)0.114 * (blue - green);
        else out[pixel] = (299 * (u32)red + 587 * (u32)green + 114 * (u32)blue + 500) / 1000;
    }
}

// after + kept (pixel - before). Where a channel would leave the scale, `kept` shrinks for all three.
KERNEL replace_luma(const T* pixels, const T* old_luma, const T* new_luma, i64 count, i64 channels, i64 gain,
                    double low, double high, T* out) {
    const Real black = low, white = high;
    FOR_ITEMS(pixel, count) {
        const T* own = pixels + pixel * channels;
        T* to = out + pixel * channels;
        const Real before = old_luma[pixel], after = new_luma[pixel];
        const T values[3] = {own[0], own[1], own[2]};
        const Real above = most(most(values[0], values[1]), values[2]) - before;
        const Real below = before - least(least(values[0], values[1]), values[2]);
        Real kept = gain && before - black > 0 ? (after - black) / (before - black) : 1;
        if (above > 0) kept = least(kept, (white - after) / above);
        if (below > 0) kept = least(kept, (after - black) / below);
#pragma unroll
        for (int channel = 0; channel < 3; ++channel) {
            const Real value = clamp(after + kept * (values[channel] - before), black, white);
            if (FLOATING) to[channel] = before != before || after == before ? values[channel] : (T)value;
            else to[channel] = value + (Real)0.5;
        }
        if (channels == 4) to[3] = own[3];
    }
}
