// A loop over the pixels of frames, interleaved or channels first.
#include "common.cuh"

#define PIXELS const T* pixels, i64 planar, i64 frames, i64 size, i64 channels, i64 piece
// A task is a piece of a frame. The body sees `frame`, the pixel's `index` in it, and its channels as `own[channel * apart]`.
#define FOR_PIXELS(...)                                                                 \
    const Layout layout{size, channels, planar};                                        \
    const i64 pieces = divide_up(size, piece), apart = layout.apart();                  \
    FOR_TASKS(task, frames * pieces) {                                                  \
        const i64 frame = task / pieces, start = task % pieces * piece;                 \
        FOR_THREADS(step, (int)least(piece, size - start)) {                            \
            const i64 index = start + step;                                             \
            const T* own = pixels + layout.place(frame, index);                         \
            __VA_ARGS__                                                                 \
        }                                                                               \
    }
