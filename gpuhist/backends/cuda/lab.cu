// CIELAB's lightness out of pixels, and back in. `out` may be `pixels`.
#include "color.cuh"
#include "rules/lab"

struct Ends {
    Real black, white, span, step;

    INLINE Real level(T value) const { return (value - black) * step; }
    // `most` and `least` give their second argument where that is NaN.
    INLINE T value(Real level) const { return least(white, most(black, level * span + black)) + (Real)(FLOATING ? 0 : 0.5); }
};
#define END_FIELDS double black, double white, double span, double unit
#define LIGHTS                                                                                           \
    const Real red = light_of(ends.level(own[bgr ? 2 * apart : 0])), green = light_of(ends.level(own[apart])), \
               blue = light_of(ends.level(own[bgr ? 0 : 2 * apart]));

KERNEL lightness(PIXELS, i64 bgr, END_FIELDS, T* out) {
    const Ends ends = {(Real)black, (Real)white, (Real)span, (Real)unit};
    FOR_PIXELS(
        LIGHTS
        const T sum = own[0] + own[apart] + own[2 * apart];
        out[frame * size + index] = FLOATING && sum != sum ? sum : ends.value(perceived(y_of(red, green, blue)));
    )
}

KERNEL replace_lightness(PIXELS, const T* old_lightness, const T* new_lightness, i64 bgr, END_FIELDS, T* out, i64 out_planar) {
    const Layout to{size, channels, out_planar};
    const Ends ends = {(Real)black, (Real)white, (Real)span, (Real)unit};
    FOR_PIXELS(
        LIGHTS
        const T was = old_lightness[frame * size + index], now = new_lightness[frame * size + index];
        const Real wanted = ends.level(now), change = wanted - perceived(y_of(red, green, blue)), y = unperceived(wanted);
        const Real x = unperceived(perceived(x_of(red, green, blue)) + change);
        const Real z = unperceived(perceived(z_of(red, green, blue)) + change);
        T* target = out + to.place(frame, index);
        auto store = [&](int channel, Real light) {
            target[channel * to.apart()] = now < was || now > was ? ends.value(level_of(light)) : own[channel * apart];
        };
        store(bgr ? 2 : 0, red_light(x, y, z)), store(1, green_light(x, y, z)), store(bgr ? 0 : 2, blue_light(x, y, z));
        if (channels == 4) target[3 * to.apart()] = own[3 * apart];
    )
}
