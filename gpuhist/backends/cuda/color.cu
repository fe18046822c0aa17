// Luma and single channels out of pixels, and back in. `out` may be `pixels`.
#include "color.cuh"

KERNEL split(PIXELS, i64 colors, T* planes) {
    FOR_PIXELS(for (int channel = 0; channel < colors; ++channel) {
        planes[(frame * colors + channel) * size + index] = own[channel * apart];
    })
}

KERNEL join(PIXELS, const T* planes, i64 colors, T* out, i64 out_planar) {
    const Layout to{size, channels, out_planar};
    FOR_PIXELS(for (int channel = 0; channel < channels; ++channel) {
        out[to.place(frame, index) + channel * to.apart()] =
            channel < colors ? planes[(frame * colors + channel) * size + index] : own[channel * apart];
    })
}

INLINE T luma_of(T red, T green, T blue) {
    if (FLOATING) return green + (Real)0.299 * (red - green) + (Real)0.114 * (blue - green);
    return (299 * (u32)red + 587 * (u32)green + 114 * (u32)blue + 500) / 1000;
}

KERNEL luma(PIXELS, i64 bgr, T* out) {
    FOR_PIXELS(out[frame * size + index] = luma_of(own[bgr ? 2 * apart : 0], own[apart], own[bgr ? 0 : 2 * apart]);)
}

// after + kept (pixel - before). Where a channel would leave the scale, `kept` shrinks for all three.
INLINE void move_luma(const T* own, i64 apart, Real before, Real after, bool gain, Real black, Real white, T* to, i64 to_apart) {
    const T values[3] = {own[0], own[apart], own[2 * apart]};
    const Real above = most(most(values[0], values[1]), values[2]) - before;
    const Real below = before - least(least(values[0], values[1]), values[2]);
    Real kept = gain && before - black > 0 ? (after - black) / (before - black) : 1;
    if (above > 0) kept = least(kept, (white - after) / above);
    if (below > 0) kept = least(kept, (after - black) / below);
#pragma unroll
    for (int channel = 0; channel < 3; ++channel) {
        const Real value = clamp(after + kept * (values[channel] - before), black, white);
        if (FLOATING) to[channel * to_apart] = before != before || after == before ? values[channel] : (T)value;
        else to[channel * to_apart] = value + (Real)0.5;
    }
}

KERNEL replace_luma(PIXELS, const T* old_luma, const T* new_luma, i64 gain, double low, double high, T* out, i64 out_planar) {
    const Layout to{size, channels, out_planar};
    const Real black = low, white = high;
    FOR_PIXELS(
        T* target = out + to.place(frame, index);
        const i64 at = frame * size + index;
        move_luma(own, apart, old_luma[at], new_luma[at], gain, black, white, target, to.apart());
        if (channels == 4) target[3 * to.apart()] = own[3 * apart];
    )
}
