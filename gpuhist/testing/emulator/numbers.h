// PTX's types, and how a register of 64 raw bits holds each.
#include <fenv.h>
#include <string.h>

#include <cmath>
#include <type_traits>

// A float of 16 bits. It is worked on as a double, and rounded once.
template <int FRACTION> struct Half {
    static constexpr int BIAS = (1 << (14 - FRACTION)) - 1, INFINITE = 0x7fff >> FRACTION << FRACTION;
    u16 bits;

    __attribute__((noinline)) static double value(u16 bits) {
        const int size = bits & 0x7fff, exponent = size >> FRACTION, fraction = size % (1 << FRACTION);
        if (size > INFINITE) return NAN;
        const double value = size == INFINITE ? INFINITY : std::ldexp(fraction + (exponent ? 1 << FRACTION : 0), std::max(exponent, 1) - BIAS - FRACTION);
        return bits >> 15 ? -value : value;
    }

    // By the rounding mode in force.
    __attribute__((noinline)) static u16 rounded(double value) {
        if (value != value) return 0x7fff;
        const int sign = std::signbit(value) << 15, mode = fegetround();
        if (std::isinf(value) || value == 0) return sign | (value ? INFINITE : 0);
        const int exponent = std::max(std::ilogb(value), 1 - BIAS);
        const s64 size = ((s64)(exponent + BIAS - 1) << FRACTION) + (s64)std::abs(std::nearbyint(std::ldexp(value, FRACTION - exponent)));
        const bool overflows = mode == FE_TONEAREST || mode == (sign ? FE_DOWNWARD : FE_UPWARD);
        return sign | std::min<s64>(size, INFINITE - !overflows);
    }
};

typedef Half<10> f16;
typedef Half<7> bf16;
typedef float f32;
typedef double f64;

template <class V> constexpr bool IS_HALF = std::is_same_v<V, f16> || std::is_same_v<V, bf16>;
template <class V> constexpr bool IS_REAL = std::is_floating_point_v<V> || IS_HALF<V>;
template <class V> constexpr int BITS = 8 * sizeof(V);
template <class V> using Value = std::conditional_t<IS_HALF<V>, f64, V>;
template <class V> const char* type_name() {
    const char* names[3][4] = {{"u8", "u16", "u32", "u64"}, {"s8", "s16", "s32", "s64"}, {"bf16", "f16", "f32", "f64"}};
    return names[IS_REAL<V> ? 2 : std::is_signed_v<V>][std::is_same_v<V, bf16> ? 0 : __builtin_ctz(sizeof(V))];
}

template <class To, class From> inline To same_bits(From from) {
    To to;
    memcpy(&to, &from, sizeof to);
    return to;
}

// With .ftz, a subnormal float is zero.
static inline u32 flushed(u32 bits, u32 flushes) { return bits & 0x7f800000 ? bits : bits & (0x80000000 | (flushes - 1)); }

template <class V> inline Value<V> value_of(u64 bits, u32 flushes) {
    if constexpr (IS_HALF<V>) return V::value(bits);
    else if constexpr (std::is_same_v<V, f32>) return same_bits<V>(flushed(bits, flushes));
    else if constexpr (std::is_same_v<V, f64>) return same_bits<V>(bits);
    else return bits;
}

template <class V> inline u64 bits_of(Value<V> value, u32 flushes) {
    if constexpr (IS_HALF<V>) return V::rounded(value);
    else if constexpr (std::is_same_v<V, f32>) return flushed(same_bits<u32>(value), flushes);
    else if constexpr (std::is_same_v<V, f64>) return same_bits<u64>(value);
    else return value;
}
