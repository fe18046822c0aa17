// Curves on floats. FORMULA is the text of a `Formula`.
#include "common.cuh"

#ifndef FORMULA
#define FORMULA const auto result = where(f < own(0), minimum(root(f), log1p(f)), maximum(f, power(f, constant(0))));
#endif
#define constant(index) constants[index]
#define own(index) each_plane[plane * own_count + index]
#define minimum least<T>
#define maximum most<T>
#define where(flag, first, second) ((flag) ? (first) : (second))
#define root sqrt
#define power pow

KERNEL apply_curve(const T* values, i64 planes, i64 size, i64 piece, const T* __restrict__ constants,
                   const T* __restrict__ each_plane, i64 own_count, double low, double high, T* out) {
    const i64 pieces = divide_up(size, piece);
    const T black = low, white = high;
    FOR_TASKS(task, planes * pieces) {
        const i64 plane = task / pieces, start = task % pieces * piece;
        FOR_THREADS(index, (int)least(piece, size - start)) {
            const T f = values[plane * size + start + index];
            FORMULA
            out[plane * size + start + index] = f == f ? clamp<T>(result, black, white) : f;
        }
    }
}
