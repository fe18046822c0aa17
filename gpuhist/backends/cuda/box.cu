// Local statistics of integers, from exact sums, in one pass.
#include "common.cuh"

// A block slides down a strip as wide as itself. It keeps each column's sums over the window's rows, and the
// difference of two prefix sums along them is a window's. `high` is the height of a task.
KERNEL window_stats(const T* values, i64 planes, i64 height, i64 width, i64 tall, i64 wide, i64 border,
                    i64 offset, i64 high, float* mean, float* variance) {
    const int room = blockDim.x + wide;
    i64 *sums = (i64*)shared_memory, *firsts = sums + 8, *seconds = firsts + room;
    i64 *column_firsts = seconds + room, *column_seconds = column_firsts + room;
    const i64 strips = divide_up(width, blockDim.x), bands = divide_up(height, high), area = tall * wide;
    const double inverse = 1.0 / area, inverse_square = 1.0 / (area * area);
    FOR_TASKS(task, planes * bands * strips) {
        const i64 plane = task / strips / bands, top = task / strips % bands * high, left = task % strips * blockDim.x;
        const int across = least<i64>(blockDim.x, width - left), span = across + wide - 1;
        auto add_row = [&](i64 y, int sign) {
            const i64 row = source_of(y - tall / 2, height, border);
            FOR_THREADS(x, span) {
                const i64 column = source_of(left + x - wide / 2, width, border);
                const i64 value = row < 0 || column < 0 ? 0 : values[(plane * height + row) * width + column];
                column_firsts[x] += sign * value;
                column_seconds[x] += sign * value * value;
            }
        };
        FOR_THREADS(x, span) column_firsts[x] = column_seconds[x] = 0;
        for (i64 y = top; y < top + tall - 1; ++y) add_row(y, 1);
        for (i64 y = top; y < least(top + high, height); ++y) {
            add_row(y + tall - 1, 1);
            i64 first = 0, second = 0;
            for (int x = threadIdx.x; x - (int)threadIdx.x < span; x += blockDim.x) {
                const i64 up_to = block_scan(x < span ? column_firsts[x] : 0, first, sums);
                const i64 squares = variance ? block_scan(x < span ? column_seconds[x] : 0, second, sums) : 0;
                if (x < span) firsts[x] = up_to, seconds[x] = squares;
            }
            __syncthreads();
            const int x = threadIdx.x;
            if (x < across) {
                const i64 at = (plane * height + y) * width + left + x;
                const i64 total = firsts[x + wide - 1] - (x ? firsts[x - 1] : 0);
                mean[at] = (double)(total + area * offset) * inverse;
                if (variance) {
                    // Centred on the nearest integer to the mean, every term is small and exact.
                    const i64 centre = total * inverse + 0.5, rest = total - centre * area;
                    const i64 squares = seconds[x + wide - 1] - (x ? seconds[x - 1] : 0) - centre * (total + rest);
                    variance[at] = ((double)squares * area - (double)(rest * rest)) * inverse_square;
                }
            }
            add_row(y, -1);
        }
    }
}
