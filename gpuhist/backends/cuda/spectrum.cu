// The homomorphic filter's three steps around a real FFT and its inverse.
//
// For the reflecting border the FFT serves as a DCT (Makhoul, 1980): even places go to the front of each axis and
// odd ones, reversed, to the back. Each pair of FFT rows k and -k then holds four DCT coefficients.
#include "common.cuh"

INLINE i64 reordered(i64 place, i64 length, i64 wrap) {
    return wrap ? place : place % 2 ? length - 1 - place / 2 : place / 2;
}

INLINE i64 reordered_line(i64 line, i64 height, i64 wrap) {
    return line - line % height + reordered(line % height, height, wrap);
}

KERNEL take_logs(const T* values, i64 lines, i64 height, i64 width, i64 wrap, Real black, Real white, Real unit, Real* logs) {
    FOR_TASKS(line, lines) {
        Real* row = logs + reordered_line(line, height, wrap) * width;
        for (i64 x = threadIdx.x; x < width; x += blockDim.x) {
            row[reordered(x, width, wrap)] = log1p((values[line * width + x] - black) / unit);
        }
    }
}

struct Complex {
    Real re, im;
    INLINE Complex operator*(Complex other) const {
        return {re * other.re - im * other.im, re * other.im + im * other.re};
    }
    INLINE Complex conjugate() const { return {re, -im}; }
};

INLINE Complex twiddle(i64 index, i64 length) {
    const Real turns = (Real)index / (2 * length);
    return {cospi(turns), -sinpi(turns)};
}

// `per_row` and `per_column` turn an index into a frequency, as a fraction of the cutoff.
KERNEL weigh(Real* spectrum, i64 planes, i64 height, i64 width, i64 wrap, Real per_row, Real per_column,
             Real rise, Real high, Real order, Real mean_gain, const double* each) {
    const i64 rows = height / 2 + 1, columns = width / 2 + 1;
    auto gain = [&](i64 down, i64 across) {
        const Real y = down * per_row, x = across * per_column, distance = y * y + x * x;
        const Real stopped = order ? 1 / (1 + pow(distance, order)) : exp(-distance);
        return down || across ? high - rise * stopped : mean_gain;
    };
    FOR_ITEMS(item, planes * rows * columns) {
        const i64 k = item / columns % rows, l = item % columns;
        take_row(each, item / columns / rows, per_row, per_column, rise, high, order, mean_gain);
        Complex* column = (Complex*)spectrum + item / columns / rows * height * columns + l;
        Complex *plus = column + k * columns, *minus = column + (k ? height - k : 0) * columns;
        Complex p = *plus, q = *minus;
        if (wrap) {
            const Complex factor = {gain(k, l), 0};
            p = p * factor, q = q * factor;
        } else {
            const Complex down = twiddle(k, height), across = twiddle(l, width);
            const Complex to_p = down * across, to_q = down.conjugate() * across;
            p = p * to_p, q = q * to_q;
            const Real a = (q.re + p.re) / 2 * gain(k, l), b = (q.im - p.im) / 2 * gain(height - k, l);
            const Real c = -(q.im + p.im) / 2 * gain(k, width - l), d = (q.re - p.re) / 2 * gain(height - k, width - l);
            p = Complex{a - d, -b - c} * to_p.conjugate(), q = Complex{a + d, b - c} * to_q.conjugate();
        }
        *minus = q;
        *plus = p;
    }
}

KERNEL undo_logs(const Real* logs, i64 lines, i64 height, i64 width, i64 wrap, Real black, Real white, Real unit, T* out) {
    const Real size = height * width;  // cuFFT does not divide by it
    FOR_TASKS(line, lines) {
        const Real* row = logs + reordered_line(line, height, wrap) * width;
        for (i64 x = threadIdx.x; x < width; x += blockDim.x) {
            const Real value = expm1(least<Real>(row[reordered(x, width, wrap)] / size, 6)) * unit + black;
            out[line * width + x] = clamp<Real>(value, black, white) + (Real)(FLOATING ? 0 : 0.5);
        }
    }
}
