// A 3-D table of colours, with tetrahedral interpolation.
#include "color.cuh"

struct alignas(4 * sizeof(Real)) Entry {
    Real values[4];
};

KERNEL through_cube(PIXELS, const Real* __restrict__ table, const Real* __restrict__ ends, const Real* __restrict__ shaper,
                    i64 side, i64 shaper_size, double strength, const double* each, double low, double high, T* out, i64 out_planar) {
    const Layout to{size, channels, out_planar};
    const Real black = low, white = high, shared_strength = strength;
    const Entry* entries = (const Entry*)table;
    const int n = side, far = n * n + n + 1;
    FOR_PIXELS(
        const Real values[3] = {(Real)own[0], (Real)own[apart], (Real)own[2 * apart]}, sum = values[0] + values[1] + values[2];
        int corner = 0;
        auto share_along = [&](int at) {
            Real place = (values[at] - ends[2 * at]) * ends[2 * at + 1];
            if (shaper) place = on_lines(shaper + at * shaper_size, place, shaper_size - 1);
            place = clamp<Real>(place, 0, n - 1);
            const int before = least<int>(place, n - 2);
            corner = corner * n + before;
            return place - before;
        };
        const Real a = share_along(0), b = share_along(1), c = share_along(2);
        const Real largest = most(most(a, b), c), smallest = least(least(a, b), c), middle = most(least(a, b), least(most(a, b), c));
        const Entry p = entries[corner], q = entries[corner + (a == largest ? n * n : b == largest ? n : 1)];
        const Entry r = entries[corner + far - (c == smallest ? 1 : b == smallest ? n : n * n)], s = entries[corner + far];
        const Real amount = each ? (Real)each[frame] : shared_strength;
        T* target = out + to.place(frame, index);
        auto store = [&](int at) {
            const Real found = p.values[at] + largest * (q.values[at] - p.values[at]) + middle * (r.values[at] - q.values[at]) +
                               smallest * (s.values[at] - r.values[at]);
            const Real value = clamp(values[at] + (found - values[at]) * amount, black, white);
            target[at * to.apart()] = FLOATING ? (sum == sum ? value : values[at]) : value + (Real)0.5;
        };
        store(0), store(1), store(2);
        if (channels == 4) target[3 * to.apart()] = own[3 * apart];
    )
}
