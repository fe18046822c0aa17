// Curves on floats. `formula` is a rule that codegen/curves.py writes, and these are the functions that it may call.
#include "common.cuh"

typedef const T* __restrict__ const Numbers;
INLINE T number_at(Numbers numbers, int index, T) { return numbers[index]; }
INLINE T where(bool flag, T first, T second) { return flag ? first : second; }
INLINE bool both(bool first, bool second) { return first && second; }
INLINE T power(T base, T exponent) { return pow(base, exponent); }

#include "rule"

KERNEL apply_curve(const T* values, i64 planes, i64 size, i64 piece, const T* __restrict__ constants,
                   const T* __restrict__ each_plane, i64 own_count, double low, double high, T* out) {
    const i64 pieces = divide_up(size, piece);
    const T black = low, white = high;
    FOR_TASKS(task, planes * pieces) {
        const i64 plane = task / pieces, start = task % pieces * piece;
        FOR_THREADS(index, (int)least(piece, size - start)) {
            const T f = values[plane * size + start + index];
            const T result = formula(f, constants, each_plane + plane * own_count);
            out[plane * size + start + index] = f == f ? clamp<T>(result, black, white) : f;
        }
    }
}
