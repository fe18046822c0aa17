// PTX's instructions, each for a whole warp. ptx.py finds them by name, less the modifiers that do not matter here.
#include <math.h>
#include <string.h>

#include <limits>
#include <map>
#include <type_traits>

typedef _Float16 f16;
typedef float f32;
typedef double f64;

template <class V> constexpr bool IS_REAL = std::is_floating_point_v<V> || std::is_same_v<V, f16>;
template <class V> constexpr int BITS = 8 * sizeof(V);
template <class V> std::string type_name() { return (IS_REAL<V> ? ".f" : std::is_signed_v<V> ? ".s" : ".u") + std::to_string(BITS<V>); }

// A register is 64 raw bits. CuPy compiles with -ftz, so a subnormal float is zero wherever it is worked on.
static inline u32 flushed(u32 bits) { return bits & 0x7f800000 ? bits : bits & 0x80000000; }

template <class V> inline V value_of(u64 bits) {
    if constexpr (std::is_same_v<V, f16>) return __builtin_bit_cast(V, (u16)bits);
    else if constexpr (std::is_same_v<V, f32>) return __builtin_bit_cast(V, flushed(bits));
    else if constexpr (std::is_same_v<V, f64>) return __builtin_bit_cast(V, bits);
    else return bits;
}

template <class V> inline u64 bits_of(V value) {
    if constexpr (std::is_same_v<V, f16>) return __builtin_bit_cast(u16, value);
    else if constexpr (std::is_same_v<V, f32>) return flushed(__builtin_bit_cast(u32, value));
    else if constexpr (std::is_same_v<V, f64>) return __builtin_bit_cast(u64, value);
    else return value;
}

static std::map<std::string, Handler> handlers;

static inline void assign(u64* target, const u64 (&values)[LANES], u32 active) {
    if (active == ALL_LANES) return (void)memcpy(target, values, sizeof values);
    FOR_ACTIVE(lane, active) target[lane] = values[lane];
}

// An instruction that works lane by lane, from operands a to d. Idle lanes are computed too, so none may trap.
#define IS(formula) [](auto a, auto b, auto c, auto d) { return formula; }
template <class Result, class A = Result, class B = A, class C = B, class Formula> void define(std::string name, Formula) {
    handlers[name] = [](Warp& warp, const Instruction& instruction, u32 active) {
        const u32* at = instruction.operands;
        const u64 *a = warp.registers[at[1]], *b = warp.registers[at[2]], *c = warp.registers[at[3]], *d = warp.registers[at[4]];
        u64 results[LANES];
        for (int lane = 0; lane < LANES; ++lane)
            results[lane] = bits_of<Result>(Formula()(value_of<A>(a[lane]), value_of<B>(b[lane]), value_of<C>(c[lane]), d[lane]));
        assign(warp.registers[at[0]], results, active);
    };
}

template <class V> void define_numbers() {
    const std::string type = type_name<V>();
    define<V>("add" + type, IS(a + b));
    define<V>("sub" + type, IS(a - b));
    define<V>("neg" + type, IS(-a));
    define<bool, V>("setp.eq" + type, IS(a == b));
    define<bool, V>("setp.ne" + type, IS(a < b || a > b));
    define<bool, V>("setp.lt" + type, IS(a < b));
    define<bool, V>("setp.le" + type, IS(a <= b));
    define<bool, V>("setp.gt" + type, IS(a > b));
    define<bool, V>("setp.ge" + type, IS(a >= b));
}

template <class V> V bit_field(u64 bits, u32 start, u32 length) { return length ? std::conditional_t<std::is_signed_v<V>, s64, u64>(bits << (64 - start - length)) >> (64 - length) : 0; }
static inline u64 low_bits(u32 count) { return count > 63 ? ~0ull : (1ull << count) - 1; }

template <class V, class Wide> void define_integers() {
    const std::string type = type_name<V>();
    define_numbers<V>();
    define<V>("mul.lo" + type, IS((u64)a * b));
    define<V>("mad.lo" + type, IS((u64)a * b + c));
    define<V>("mul.hi" + type, IS((Wide)a * b >> BITS<V>));
    define<Wide, V, V, Wide>("mad.wide" + type, IS((Wide)a * b + c));
    handlers["mul.wide" + type] = handlers["mad.wide" + type];
    define<V>("div" + type, IS(b == 0 ? V(-1) : b == V(-1) && V(-1) < 0 ? V(-a) : V(a / b)));
    define<V>("rem" + type, IS(b == 0 || (b == V(-1) && V(-1) < 0) ? V(0) : V(a % b)));
    define<V>("abs" + type, IS(a < 0 ? -a : a));
    define<V>("min" + type, IS(a < b ? a : b));
    define<V>("max" + type, IS(a > b ? a : b));
    define<V, V, u32>("shr" + type, IS(b < BITS<V> ? V(a >> b) : V(a < 0 ? -1 : 0)));
    define<V, V, u8>("bfe" + type, IS(bit_field<V>(a, b, std::min<int>(c, BITS<V> - b))));
    if constexpr (std::is_unsigned_v<V>) {
        define<V, V, u32>("shl" + type, IS(b < BITS<V> ? (u64)a << b : 0));
        define<V>("and" + type, IS(a & b));
        define<V>("or" + type, IS(a | b));
        define<V>("xor" + type, IS(a ^ b));
        define<V>("not" + type, IS(~a));
        define<u32, V>("popc" + type, IS(__builtin_popcountll(a)));
        define<u32, V>("clz" + type, IS(a ? __builtin_clzll(a) - (64 - BITS<V>) : BITS<V>));
        define<u32, V>("bfind" + type, IS(a ? 63 - __builtin_clzll(a) : -1));
        define<V, V, V, u8>("bfi" + type, IS((b & ~(low_bits(d & 255) << c)) | (a & low_bits(d & 255)) << c));
    }
}

template <class V> void define_reals() {
    const std::string type = type_name<V>();
    define_numbers<V>();
    define<V>("mul" + type, IS(a * b));
    define<V>("div" + type, IS(a / b));
    define<V>("fma" + type, IS(std::fma(a, b, c)));
    define<V>("abs" + type, IS(std::abs(a)));
    define<V>("min" + type, IS(a < b || b != b ? a : b));
    define<V>("max" + type, IS(a > b || b != b ? a : b));
    define<V>("min.NaN" + type, IS(a < b || a != a ? a : b));
    define<V>("max.NaN" + type, IS(a > b || a != a ? a : b));
    define<V>("copysign" + type, IS(std::copysign(b, a)));
    define<V>("rcp" + type, IS(1 / a));
    define<V>("sqrt" + type, IS(std::sqrt(a)));
    define<V>("rsqrt" + type, IS(1 / std::sqrt(a)));
    define<V>("ex2" + type, IS(std::exp2(a)));
    define<V>("lg2" + type, IS(std::log2(a)));
    define<V>("rni" + type, IS(std::nearbyint(a)));
    define<V>("rzi" + type, IS(std::trunc(a)));
    define<V>("rmi" + type, IS(std::floor(a)));
    define<V>("rpi" + type, IS(std::ceil(a)));
    define<V>("sat" + type, IS(a > 1 ? 1 : a > 0 ? a : 0));
    define<bool, V>("setp.equ" + type, IS(!(a < b || a > b)));
    define<bool, V>("setp.neu" + type, IS(a != b));
    define<bool, V>("setp.ltu" + type, IS(!(a >= b)));
    define<bool, V>("setp.leu" + type, IS(!(a > b)));
    define<bool, V>("setp.gtu" + type, IS(!(a <= b)));
    define<bool, V>("setp.geu" + type, IS(!(a < b)));
    define<bool, V>("setp.nan" + type, IS(a != a || b != b));
    define<bool, V>("setp.num" + type, IS(a == a && b == b));
}

// Floats saturate on their way to an integer.
template <class To, class From> To converted(From value) {
    if constexpr (IS_REAL<From> && !IS_REAL<To>) {
        typedef std::numeric_limits<To> Limits;
        if (value != value) return BITS<From> == 64 || BITS<To> == 64 ? To(1ull << (BITS<To> - 1)) : 0;
        if ((f64)value <= (f64)Limits::min()) return Limits::min();
        if ((f64)value >= (f64)Limits::max()) return Limits::max();
    }
    return (To)value;
}

template <class To, class... From> void define_conversions_to() { (define<To, From>("cvt" + type_name<To>() + type_name<From>(), IS(converted<To>(a))), ...); }
template <class... V> void define_conversions() { (define_conversions_to<V, V...>(), ...); }

template <class V> void define_access() {
    handlers["ld" + type_name<V>()] = [](Warp& warp, const Instruction& instruction, u32 active) {
        FOR_ACTIVE(lane, active) {
            const V* values = (V*)locate(warp, instruction, lane, instruction.count * sizeof(V), false);
            for (u32 at = 0; at < instruction.count; ++at) warp.registers[instruction.operands[at]][lane] = values[at];
        }
    };
    handlers["st" + type_name<V>()] = [](Warp& warp, const Instruction& instruction, u32 active) {
        FOR_ACTIVE(lane, active) {
            V* values = (V*)locate(warp, instruction, lane, instruction.count * sizeof(V), true);
            for (u32 at = 0; at < instruction.count; ++at) values[at] = warp.registers[instruction.operands[at]][lane];
        }
    };
}

// In the formula, a is what the memory holds.
template <class V, class Formula> void define_atomic(std::string name, Formula) {
    handlers["atom." + name + type_name<V>()] = [](Warp& warp, const Instruction& instruction, u32 active) {
        FOR_ACTIVE(lane, active) {
            auto operand = [&](int at) { return value_of<V>(warp.registers[instruction.operands[at]][lane]); };
            V &held = *(V*)locate(warp, instruction, lane, sizeof(V), true), old = held;
            held = Formula()(old, operand(1), operand(2), 0);
            warp.registers[instruction.operands[0]][lane] = bits_of(old);
        }
    };
}

template <class V> void define_atomics() {
    define_atomic<V>("add", IS(a + b));
    define_atomic<V>("min", IS(a < b ? a : b));
    define_atomic<V>("max", IS(a > b ? a : b));
    define_atomic<V>("exch", IS(b));
    define_atomic<V>("cas", IS(a == b ? c : a));
}

// In the formula, a is the lane, b the operand, and c the mask of a segment's bits. It gives the lane to read.
template <bool up, class Formula> void define_shuffle(std::string name, Formula) {
    handlers["shfl." + name + ".u32"] = [](Warp& warp, const Instruction& instruction, u32 active) {
        const u32* at = instruction.operands;
        u64 values[LANES], valid[LANES];
        FOR_ACTIVE(lane, active) {
            const int limits = warp.registers[at[3]][lane], segment = limits >> 8 & 31, end = (lane & segment) | (limits & 31 & ~segment);
            const int source = Formula()((int)lane, int(warp.registers[at[2]][lane] & 31), segment, 0);
            valid[lane] = up ? source >= end : source <= end;
            values[lane] = warp.registers[at[1]][valid[lane] ? source : lane];
        }
        assign(warp.registers[at[0]], values, active);
        assign(warp.registers[at[5]], valid, active);
    };
}

static u32 permuted(u64 bytes, u32 selectors) {
    u32 result = 0;
    for (int at = 0; at < 4; ++at, selectors >>= 4) {
        const s8 byte = bytes >> 8 * (selectors & 7);
        result |= (u8)(selectors & 8 ? byte >> 7 : byte) << 8 * at;
    }
    return result;
}

template <class Left, class Right> u32 dot_product(u32 left, u32 right) {
    u32 sum = 0;
    for (int at = 0; at < 32 / BITS<Left>; ++at) sum += (Left)(left >> BITS<Left> * at) * (Right)(right >> 8 * at);
    return sum;
}

// Between an address in shared or local memory, and a generic one.
template <int sign> void convert_address(Warp& warp, const Instruction& instruction, u32 active) {
    FOR_ACTIVE(lane, active) {
        const u8* start = instruction.space == SHARED ? warp.shared : instruction.space == LOCAL ? warp.local + lane * warp.launch->local_size : 0;
        warp.registers[instruction.operands[0]][lane] = warp.registers[instruction.operands[1]][lane] + sign * (u64)start;
    }
}

static void define_all() {
    define_integers<u16, u32>(), define_integers<u32, u64>(), define_integers<u64, unsigned __int128>();
    define_integers<s16, s32>(), define_integers<s32, s64>(), define_integers<s64, __int128>();
    define_reals<f32>(), define_reals<f64>(), define_numbers<f16>();
    define_conversions<u8, u16, u32, u64, s8, s16, s32, s64, f16, f32, f64>();
    define_access<u8>(), define_access<u16>(), define_access<u32>(), define_access<u64>();
    define_access<s8>(), define_access<s16>(), define_access<s32>(), define_access<s64>();
    define_atomics<u32>(), define_atomics<u64>(), define_atomics<s32>(), define_atomics<s64>(), define_atomics<f32>(), define_atomics<f64>();
    define<u64>("mov", IS(a));
    define<u64>("selp", IS(c ? a : b));
    define<bool>("mov.pred", IS(a));
    define<bool>("not.pred", IS(!a));
    define<bool>("and.pred", IS(a && b));
    define<bool>("or.pred", IS(a || b));
    define<bool>("xor.pred", IS(a != b));
    define<u32>("prmt.u32", IS(permuted((u64)b << 32 | a, c)));
    define<u32>("shf.l.wrap.u32", IS(((u64)b << 32 | a) << (c & 31) >> 32));
    define<u32>("shf.r.wrap.u32", IS(((u64)b << 32 | a) >> (c & 31)));
    define<u32>("dp2a.lo.u32.u32", IS((dot_product<u16, u8>(a, b) + c)));
    define<u32>("dp2a.lo.s32.s32", IS((dot_product<s16, s8>(a, b) + c)));
    define<u32>("dp4a.u32.u32", IS((dot_product<u8, u8>(a, b) + c)));
    define_shuffle<true>("up", IS(a - b));
    define_shuffle<false>("down", IS(a + b));
    define_shuffle<false>("bfly", IS(a ^ b));
    define_shuffle<false>("idx", IS((a & c) | (b & ~c)));
    handlers["cvta"] = convert_address<1>, handlers["cvta.to"] = convert_address<-1>;
    handlers["nothing"] = [](Warp&, const Instruction&, u32) {};
    handlers["trap"] = [](Warp&, const Instruction&, u32) { throw Fault("trap"); };
    handlers["vote.ballot.u32"] = [](Warp& warp, const Instruction& instruction, u32 active) {
        u32 votes = 0;
        FOR_ACTIVE(lane, active) votes |= u32(warp.registers[instruction.operands[1]][lane] != 0) << lane;
        FOR_ACTIVE(lane, active) warp.registers[instruction.operands[0]][lane] = votes;
    };
}

extern "C" Handler handler_named(const char* name) {
    if (handlers.empty()) define_all();
    return handlers[name];
}
