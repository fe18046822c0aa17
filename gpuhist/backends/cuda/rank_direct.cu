// Ranks in a small window, by comparing with every neighbour. A block holds 32 x 8 pixels and their margin.
#include "common.cuh"

typedef Wide<sizeof(T)>::Key Key;
constexpr Key HOLE = ~Key(0), SIGN = ~(HOLE >> 1);

union Bits {
    Real value;
    Key key;
};

// Keys are in the order of the values, with NaN last.
INLINE Key key_of(T value) {
    if (!FLOATING) return value;
    Bits bits;
    bits.value = value;
    return value != value ? HOLE : bits.key & SIGN ? ~bits.key : bits.key | SIGN;
}

INLINE T value_of(Key key) {
    Bits bits;
    bits.key = key & SIGN ? key ^ SIGN : ~key;
    return FLOATING ? (T)bits.value : (T)key;
}

// One pixel's window in the block's tile.
struct Around {
    const Key* corner;
    int stride, tall, wide;

    INLINE int count_up_to(Key bound) const {
        int count = 0;
        for (int row = 0; row < tall; ++row)
            for (int column = 0; column < wide; ++column) count += corner[row * stride + column] <= bound;
        return count;
    }
};

// Calls `rank(window, own key)` for each pixel, and writes what it returns.
template <class Rank>
INLINE void each_window(const T* values, const bool* valid, i64 planes, i64 height, i64 width, int tall, int wide,
                        i64 border, T fill, T* out, Rank rank) {
    Key* tile = (Key*)shared_memory;
    const int stride = 31 + wide, x = threadIdx.x % 32, y = threadIdx.x / 32;
    const i64 across = divide_up(width, 32), down = divide_up(height, 8);
    FOR_TASKS(task, planes * down * across) {
        const i64 first = task / across / down * height * width, top = task / across % down * 8, left = task % across * 32;
        FOR_THREADS(index, (7 + tall) * stride) {
            const i64 row = source_of(top + index / stride - tall / 2, height, border);
            const i64 column = source_of(left + index % stride - wide / 2, width, border);
            const i64 at = first + row * width + column;
            tile[index] = row < 0 || column < 0 ? key_of(fill) : valid && !valid[at] ? HOLE : key_of(values[at]);
        }
        __syncthreads();
        if (top + y < height && left + x < width) {
            const Around around = {tile + y * stride + x, stride, tall, wide};
            out[first + (top + y) * width + left + x] = rank(around, around.corner[tall / 2 * stride + wide / 2]);
        }
        __syncthreads();
    }
}

KERNEL equalize(const T* codes, const bool* valid, i64 planes, i64 height, i64 width, i64 tall, i64 wide,
                i64 border, i64 fill, i64 top, T* out) {
    each_window(codes, valid, planes, height, width, tall, wide, border, fill, out, [&](Around around, Key own) {
        if (own == HOLE) return T(0);
        const u32 count = valid ? around.count_up_to(HOLE - 1) : tall * wide;
        return T((2 * around.count_up_to(own) * (u32)top + count) / (2 * count));
    });
}

// The middle key is found one bit at a time.
KERNEL median(const T* values, i64 planes, i64 height, i64 width, i64 tall, i64 wide, i64 border, i64 fill,
              i64 bits, T* out) {
    each_window(values, nullptr, planes, height, width, tall, wide, border, fill, out, [&](Around around, Key own) {
        if (own == HOLE) return value_of(own);
        auto select = [&](int rank) {
            Key found = 0;
            for (Key bit = Key(1) << (bits - 1); bit; bit >>= 1)
                if (around.count_up_to(found + (bit - 1)) <= rank) found += bit;
            return value_of(found);
        };
        const int count = FLOATING ? around.count_up_to(HOLE - 1) : tall * wide;
        const T high = select(count / 2), low = count % 2 ? high : select(count / 2 - 1);
        return low == high ? low : FLOATING ? T(low / 2 + high / 2) : T((low + high + 1) / 2);
    });
}
