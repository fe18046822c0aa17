// PTX's instructions, each for a whole warp. ptx.py finds them by name, less the modifiers that do not matter here.
#include <limits>
#include <map>

#include "numbers.h"

static std::map<std::string, Handler> handlers;

// It takes no std::string, since a thousand of those would double the time to compile this.
__attribute__((noinline)) static void enter(Handler handler, const char* name, const char* type = 0, const char* other = 0) {
    std::string whole = name;
    for (const char* each : {type, other})
        if (each) whole += std::string(".") + each;
    handlers[whole] = handler;
}

static inline void assign(u64* target, const u64 (&values)[LANES], u32 active) {
    if (active == ALL_LANES) return (void)memcpy(target, values, sizeof values);
    FOR_ACTIVE(lane, active) target[lane] = values[lane];
}

// An instruction that works lane by lane, from operands a to d. Idle lanes are computed too, so none may trap.
#define IS(formula) [](auto a, auto b, auto c, auto d) { return formula; }
template <class Result, class A = Result, class B = A, class C = B, class Formula> Handler lanewise(Formula) {
    return [](Warp& warp, const Instruction& instruction, u32 active) {
        const u32 *at = instruction.operands, flushes = instruction.flushes;
        const u64 *a = warp.registers[at[1]], *b = warp.registers[at[2]], *c = warp.registers[at[3]], *d = warp.registers[at[4]];
        u64 results[LANES];
        for (int lane = 0; lane < LANES; ++lane) {
            const auto result = Formula()(value_of<A>(a[lane], flushes), value_of<B>(b[lane], flushes), value_of<C>(c[lane], flushes), d[lane]);
            results[lane] = bits_of<Result>(result, flushes);
        }
        assign(warp.registers[at[0]], results, active);
    };
}

// The instruction's name ends in the type of its first operand; or is whole as it is given.
template <class Result, class A = Result, class B = A, class C = B, class Formula> void define(const char* name, Formula formula) {
    enter(lanewise<Result, A, B, C>(formula), name, type_name<A>());
}
template <class Result, class Formula> void define_whole(const char* name, Formula formula) { enter(lanewise<Result>(formula), name); }

template <class V> void define_numbers() {
    define<V>("add", IS(a + b));
    define<V>("sub", IS(a - b));
    define<V>("neg", IS(-a));
    define<bool, V>("setp.eq", IS(a == b));
    define<bool, V>("setp.ne", IS(a < b || a > b));
    define<bool, V>("setp.lt", IS(a < b));
    define<bool, V>("setp.le", IS(a <= b));
    define<bool, V>("setp.gt", IS(a > b));
    define<bool, V>("setp.ge", IS(a >= b));
}

template <class V> V bit_field(u64 bits, u32 start, u32 length) { return length ? std::conditional_t<std::is_signed_v<V>, s64, u64>(bits << (64 - start - length)) >> (64 - length) : 0; }
static inline u64 low_bits(u32 count) { return count > 63 ? ~0ull : (1ull << count) - 1; }

static inline u64 reversed(u64 bits) {
    bits = (bits & 0x5555555555555555) << 1 | (bits >> 1 & 0x5555555555555555);
    bits = (bits & 0x3333333333333333) << 2 | (bits >> 2 & 0x3333333333333333);
    return __builtin_bswap64((bits & 0x0f0f0f0f0f0f0f0f) << 4 | (bits >> 4 & 0x0f0f0f0f0f0f0f0f));
}

template <class V, class Wide> void define_integers() {
    define_numbers<V>();
    define<V>("mul.lo", IS((u64)a * b));
    define<V>("mad.lo", IS((u64)a * b + c));
    define<V>("mul.hi", IS((Wide)a * b >> BITS<V>));
    define<Wide, V, V, Wide>("mad.wide", IS((Wide)a * b + c));
    define<V>("mad.hi", IS(((Wide)a * b >> BITS<V>) + c));
    define<V>("sad", IS(c + (a < b ? b - a : a - b)));
    define<V>("div", IS(b == 0 ? V(-1) : b == V(-1) && V(-1) < 0 ? V(-a) : V(a / b)));
    define<V>("rem", IS(b == 0 || (b == V(-1) && V(-1) < 0) ? V(0) : V(a % b)));
    define<V>("abs", IS(a < 0 ? -a : a));
    define<V>("min", IS(a < b ? a : b));
    define<V>("max", IS(a > b ? a : b));
    define<V, V, u32>("shr", IS(b < BITS<V> ? V(a >> b) : V(a < 0 ? -1 : 0)));
    define<V, V, u8>("bfe", IS(b < BITS<V> ? bit_field<V>(a, b, std::min<int>(c, BITS<V> - b)) : V(a < 0 && c ? -1 : 0)));
    if constexpr (std::is_unsigned_v<V>) {
        define<V, V, u32>("shl", IS(b < BITS<V> ? (u64)a << b : 0));
        define<V>("and", IS(a & b));
        define<V>("or", IS(a | b));
        define<V>("xor", IS(a ^ b));
        define<V>("not", IS(~a));
        define<u32, V>("popc", IS(__builtin_popcountll(a)));
        define<u32, V>("clz", IS(a ? __builtin_clzll(a) - (64 - BITS<V>) : BITS<V>));
        define<u32, V>("bfind", IS(a ? 63 - __builtin_clzll(a) : -1));
        define<u32, V>("bfind.shiftamt", IS(a ? __builtin_clzll(a) - (64 - BITS<V>) : -1));
        define<V, V, V, u8>("bfi", IS(c < BITS<V> ? (b & ~(low_bits(d & 255) << c)) | (a & low_bits(d & 255)) << c : b));
        define<V>("brev", IS(reversed(a) >> (64 - BITS<V>)));
        // Not PTX's own: a sum or difference with a carry in, and the carry out.
        define<V>("addc", IS(a + b + c));
        define<V>("subc", IS(a - b - c));
        define<bool, V>("addc.out", IS(((Wide)a + b + c) >> BITS<V>));
        define<bool, V>("subc.out", IS(((Wide)a - b - c) >> BITS<V>));
    }
}

template <class V> void define_reals() {
    define_numbers<V>();
    define<V>("mul", IS(a * b));
    define<V>("div", IS(a / b));
    define<V>("fma", IS(std::fma(a, b, c)));
    define<V>("abs", IS(std::abs(a)));
    define<V>("min", IS(a < b || b != b || (a == b && std::signbit(a)) ? a : b));
    define<V>("max", IS(a > b || b != b || (a == b && std::signbit(b)) ? a : b));
    define<V>("min.NaN", IS(a < b || a != a ? a : b));
    define<V>("max.NaN", IS(a > b || a != a ? a : b));
    define<V>("copysign", IS(std::copysign(b, a)));
    define<V>("rcp", IS(1 / a));
    define<V>("sqrt", IS(std::sqrt(a)));
    define<V>("rsqrt", IS(1 / std::sqrt(a)));
    define<V>("ex2", IS(std::exp2(a)));
    define<V>("lg2", IS(std::log2(a)));
    define<V>("sin", IS(std::sin(a)));
    define<V>("cos", IS(std::cos(a)));
    define<V>("tanh", IS(std::tanh(a)));
    define<bool, V>("testp.finite", IS(std::isfinite(a)));
    define<bool, V>("testp.infinite", IS(std::isinf(a)));
    define<V>("rni", IS(std::nearbyint(a)));
    define<V>("rzi", IS(std::trunc(a)));
    define<V>("rmi", IS(std::floor(a)));
    define<V>("rpi", IS(std::ceil(a)));
    define<V>("sat", IS(a > 1 ? 1 : a > 0 ? a : 0));
    define<bool, V>("setp.equ", IS(!(a < b || a > b)));
    define<bool, V>("setp.neu", IS(a != b));
    define<bool, V>("setp.ltu", IS(!(a >= b)));
    define<bool, V>("setp.leu", IS(!(a > b)));
    define<bool, V>("setp.gtu", IS(!(a <= b)));
    define<bool, V>("setp.geu", IS(!(a < b)));
    define<bool, V>("setp.nan", IS(a != a || b != b));
    define<bool, V>("setp.num", IS(a == a && b == b));
}

// Floats saturate on their way to an integer.
template <class To, class From> Value<To> converted(Value<From> value) {
    if constexpr (IS_REAL<From> && !IS_REAL<To>) {
        typedef std::numeric_limits<To> Limits;
        if (value != value) return BITS<From> == 64 || BITS<To> == 64 ? To(1ull << (BITS<To> - 1)) : 0;
        if ((f64)value <= (f64)Limits::min()) return Limits::min();
        if ((f64)value >= (f64)Limits::max()) return Limits::max();
    }
    return (Value<To>)value;
}

template <class To, class From> void define_conversion() {
    enter(lanewise<To, From>(IS((converted<To, From>(a)))), "cvt", type_name<To>(), type_name<From>());
}
template <class To, class... From> void define_conversions_to() { (define_conversion<To, From>(), ...); }
template <class... V> void define_conversions() { (define_conversions_to<V, V...>(), ...); }

template <class V> void load(Warp& warp, const Instruction& instruction, u32 active) {
    FOR_ACTIVE(lane, active) {
        const V* values = (V*)locate(warp, instruction, lane, instruction.count * sizeof(V), false);
        for (u32 at = 0; at < instruction.count; ++at) {
            check_shared(warp, values + at, lane, READ);
            if (sizeof(V) == 8 && instruction.space != PARAMETER) follow_pointer(*warp.launch, values[at]);
            warp.registers[instruction.operands[at]][lane] = values[at];
        }
    }
}

// Every change to memory is made here.
template <class V> inline void put(Warp& warp, V* place, V value, u32 lane, Access kind) {
    const bool changes = memcmp(place, &value, sizeof value);
    check_shared(warp, place, lane, kind, changes);
    if (changes) warp.idle = 0;
    *place = value;
}

template <class V> void store(Warp& warp, const Instruction& instruction, u32 active) {
    if (instruction.space != LOCAL) warp.stored |= active;
    FOR_ACTIVE(lane, active) {
        V* values = (V*)locate(warp, instruction, lane, instruction.count * sizeof(V), true);
        for (u32 at = 0; at < instruction.count; ++at) put<V>(warp, values + at, warp.registers[instruction.operands[at]][lane], lane, WRITE);
    }
}

template <class... V> void define_accesses() { ((enter(load<V>, "ld", type_name<V>()), enter(store<V>, "st", type_name<V>())), ...); }

// In the formula, a is what the memory holds.
template <class V, Access kind = ATOMIC, class Formula> void define_atomic(const char* name, Formula) {
    auto handler = [](Warp& warp, const Instruction& instruction, u32 active) {
        typedef std::conditional_t<sizeof(V) == 2, u16, std::conditional_t<sizeof(V) == 4, u32, u64>> Bits;
        warp.stored |= active;
        FOR_ACTIVE(lane, active) {
            auto operand = [&](int at) { return value_of<V>(warp.registers[instruction.operands[at]][lane], true); };
            Bits *held = (Bits*)locate(warp, instruction, lane, sizeof(V), true), old = *held;
            put<Bits>(warp, held, bits_of<V>(Formula()(value_of<V>(old, true), operand(1), operand(2), 0), true), lane, kind);
            warp.registers[instruction.operands[0]][lane] = old;
        }
    };
    enter(handler, name, type_name<V>());
}

template <class V> void define_atomics() {
    define_atomic<V>("atom.add", IS(a + b));
    if constexpr (!IS_REAL<V>) {
        define_atomic<V, REFINING>("atom.min", IS(a < b ? a : b));
        define_atomic<V, REFINING>("atom.max", IS(a > b ? a : b));
    }
    if constexpr (std::is_unsigned_v<V>) {
        define_atomic<V>("atom.exch", IS(b));
        define_atomic<V, REFINING>("atom.cas", IS(a == b ? c : a));
        define_atomic<V>("atom.and", IS(a & b));
        define_atomic<V>("atom.or", IS(a | b));
        define_atomic<V>("atom.xor", IS(a ^ b));
        define_atomic<V>("atom.inc", IS(a >= b ? 0 : a + 1));
        define_atomic<V>("atom.dec", IS(a == 0 || a > b ? b : a - 1));
    }
}

// An operation over the lanes that its mask names. The formula takes the result so far as a, another lane's value as b,
// the lane's own as c, and the other's number as d. It starts from the lane's own value if that `leads`, and else from 0.
template <class V, bool leads, class Formula> void define_across(const char* name, Formula) {
    auto handler = [](Warp& warp, const Instruction& instruction, u32 active) {
        const u64 *values = warp.registers[instruction.operands[1]], *masks = warp.registers[instruction.operands[4]];
        u64 results[LANES];
        FOR_ACTIVE(lane, active) {
            V result = leads ? values[lane] : 0;
            FOR_ACTIVE(other, active & masks[lane]) result = Formula()(result, (V)values[other], (V)values[lane], other);
            results[lane] = result;
        }
        assign(warp.registers[instruction.operands[0]], results, active);
    };
    enter(handler, name);
}

// In the formula, a is the lane, b the operand, and c the mask of a segment's bits. It gives the lane to read.
template <bool up, class Formula> void define_shuffle(const char* name, Formula) {
    handlers[name] = [](Warp& warp, const Instruction& instruction, u32 active) {
        const u32* at = instruction.operands;
        u64 values[LANES], valid[LANES];
        FOR_ACTIVE(lane, active) {
            const int limits = warp.registers[at[3]][lane], segment = limits >> 8 & 31, end = (lane & segment) | (limits & 31 & ~segment);
            const int source = Formula()((int)lane, int(warp.registers[at[2]][lane] & 31), segment, 0);
            valid[lane] = up ? source >= end : source <= end;
            const int from = valid[lane] ? source : lane;
            values[lane] = active >> from & 1 ? warp.registers[at[1]][from] : 0xA5A5A5A5;  // undefined on a device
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

static u32 looked_up(u32 a, u32 b, u32 c, u32 table) {
    u32 result = 0;
    for (int row = 0; row < 8; ++row) result |= table >> row & 1 ? (row & 4 ? a : ~a) & (row & 2 ? b : ~b) & (row & 1 ? c : ~c) : 0;
    return result;
}

// As printf does on a device, where each argument lies at a multiple of its size.
static void print(const char* format, const u8* arguments) {
    for (u64 place = 0; *format;) {
        const u64 length = *format == '%' ? strcspn(format + 1, "%diouxXcpsfFeEgGaA") + 2 : strcspn(format, "%");
        const std::string piece(format, strnlen(format, length));
        const char kind = *format == '%' ? piece.back() : 0;
        format += piece.size();
        if (!kind || kind == '%') {
            fputs(kind ? "%" : piece.c_str(), stdout);
            continue;
        }
        if (piece.find_first_of("*n") != piece.npos) throw Fault("the virtual GPU's printf has no " + piece);
        const u64 size = strchr("diouxXc", kind) && piece.find_first_of("lzjt") == piece.npos ? 4 : 8;
        u64 bits = 0;
        memcpy(&bits, arguments + (place = (place + size - 1) / size * size), size);
        place += size;
        strchr("fFeEgGaA", kind) ? printf(piece.c_str(), same_bits<f64>(bits)) : printf(piece.c_str(), bits);
    }
    fflush(stdout);
}

static void define_all() {
    define_integers<u16, u32>(), define_integers<u32, u64>(), define_integers<u64, unsigned __int128>();
    define_integers<s16, s32>(), define_integers<s32, s64>(), define_integers<s64, __int128>();
    define_reals<f32>(), define_reals<f64>();
    define_conversions<u8, u16, u32, u64, s8, s16, s32, s64, f32, f64>();
    // ptx.py takes all other work on halves through doubles.
    define_conversion<f16, f64>(), define_conversion<f64, f16>(), define_conversion<bf16, f64>(), define_conversion<f64, bf16>();
    define_accesses<u8, u16, u32, u64, s8, s16, s32, s64>();
    define_atomics<u16>(), define_atomics<u32>(), define_atomics<u64>(), define_atomics<s32>(), define_atomics<s64>();
    define_atomics<f16>(), define_atomics<f32>(), define_atomics<f64>();
    define_whole<u64>("mov", IS(a));
    define_whole<u64>("selp", IS(c ? a : b));
    define_whole<bool>("mov.pred", IS(a));
    define_whole<bool>("not.pred", IS(!a));
    define_whole<bool>("and.pred", IS(a && b));
    define_whole<bool>("or.pred", IS(a || b));
    define_whole<bool>("xor.pred", IS(a != b));
    define<u32>("prmt", IS(permuted((u64)b << 32 | a, c)));
    define<u32>("lop3", IS(looked_up(a, b, c, d)));
    define<u32>("shf.l.wrap", IS(((u64)b << 32 | a) << (c & 31) >> 32));
    define<u32>("shf.r.wrap", IS(((u64)b << 32 | a) >> (c & 31)));
    define<u32>("shf.l.clamp", IS(((u64)b << 32 | a) << std::min(c, 32u) >> 32));
    define<u32>("shf.r.clamp", IS(((u64)b << 32 | a) >> std::min(c, 32u)));
    define<u32>("mul24.lo", IS((a & 0xffffff) * (b & 0xffffff)));
    define<s32>("mul24.lo", IS((a << 8 >> 8) * (b << 8 >> 8)));
    define_whole<u32>("dp2a.lo.u32.u32", IS((dot_product<u16, u8>(a, b) + c)));
    define_whole<u32>("dp2a.lo.s32.s32", IS((dot_product<s16, s8>(a, b) + c)));
    define_whole<u32>("dp4a.u32.u32", IS((dot_product<u8, u8>(a, b) + c)));
    define_whole<u32>("dp4a.s32.s32", IS((dot_product<s8, s8>(a, b) + c)));
    define_shuffle<true>("shfl.up.u32", IS(a - b));
    define_shuffle<false>("shfl.down.u32", IS(a + b));
    define_shuffle<false>("shfl.bfly.u32", IS(a ^ b));
    define_shuffle<false>("shfl.idx.u32", IS((a & c) | (b & ~c)));
    define_across<u32, false>("vote.ballot.u32", IS(a | u32(b != 0) << d));
    define_across<bool, true>("vote.all.pred", IS(a && b));
    define_across<bool, true>("vote.any.pred", IS(a || b));
    define_across<u32, false>("match.any.u32", IS(a | u32(b == c) << d));
    define_across<u64, false>("match.any.u64", IS(a | u32(b == c) << d));
    define_across<u32, false>("redux.add.u32", IS(a + b)), define_across<u32, false>("redux.add.s32", IS(a + b));
    define_across<u32, true>("redux.min.u32", IS(std::min(a, b))), define_across<s32, true>("redux.min.s32", IS(std::min(a, b)));
    define_across<u32, true>("redux.max.u32", IS(std::max(a, b))), define_across<s32, true>("redux.max.s32", IS(std::max(a, b)));
    handlers["cvta"] = convert_address<1>, handlers["cvta.to"] = convert_address<-1>;
    handlers["activemask.u32"] = [](Warp& warp, const Instruction& instruction, u32 active) {
        FOR_ACTIVE(lane, active) warp.registers[instruction.operands[0]][lane] = active;
    };
    handlers["trap"] = [](Warp&, const Instruction&, u32) { throw Fault("trap"); };

    // These are not PTX's own.
    handlers["nothing"] = [](Warp&, const Instruction&, u32) {};
    handlers["refuse"] = [](Warp& warp, const Instruction& instruction, u32) {
        warp.launch->work->refusal = instruction.offset;
        throw Fault("refused");
    };
    handlers["votes.add"] = [](Warp& warp, const Instruction& instruction, u32 active) {
        FOR_ACTIVE(lane, active) warp.block->votes += warp.registers[instruction.operands[1]][lane] != 0;
    };
    handlers["votes.read"] = [](Warp& warp, const Instruction& instruction, u32 active) {
        FOR_ACTIVE(lane, active) warp.registers[instruction.operands[0]][lane] = warp.block->votes;
    };
    handlers["votes.clear"] = [](Warp& warp, const Instruction&, u32) { warp.block->votes = 0; };
    handlers["vprintf"] = [](Warp& warp, const Instruction& instruction, u32 active) {
        const u64 *formats = warp.registers[instruction.operands[1]], *arguments = warp.registers[instruction.operands[2]];
        FOR_ACTIVE(lane, active) print((const char*)formats[lane], (const u8*)arguments[lane]);
    };
    handlers["__assertfail"] = [](Warp& warp, const Instruction& instruction, u32 active) {
        throw Fault(std::string("assertion failed: ") + (const char*)warp.registers[instruction.operands[1]][__builtin_ctz(active)]);
    };
}

extern "C" Handler handler_named(const char* name) {
    if (handlers.empty()) define_all();
    return handlers[name];
}
