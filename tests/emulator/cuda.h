// The part of CUDA C++ that the kernels use, for g++. runtime.cpp runs the threads.
#include <math.h>
#include <string.h>

#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __shared__
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)

struct alignas(16) uint4 { unsigned x, y, z, w; };
struct Index { unsigned x; };
struct Place { Index thread, block, threads, blocks; };

extern "C" {
extern Place emulator_place;
void __syncthreads();
// Waits for the warp, and gives each lane the value of lane `from`; or with -1, a mask of the nonzero values.
unsigned long long emulator_exchange(unsigned mask, unsigned long long value, int from);
}
#define threadIdx emulator_place.thread
#define blockIdx emulator_place.block
#define blockDim emulator_place.threads
#define gridDim emulator_place.blocks

template <class V> V __shfl_sync(unsigned mask, V value, int lane) {
    static_assert(std::is_integral_v<V> && sizeof(V) >= 4);
    return emulator_exchange(mask, value, lane & 31);
}
template <class V> V __shfl_up_sync(unsigned mask, V value, int step) {
    const int lane = threadIdx.x % 32;
    return __shfl_sync(mask, value, lane >= step ? lane - step : lane);
}
template <class V> V __shfl_xor_sync(unsigned mask, V value, int bits) { return __shfl_sync(mask, value, threadIdx.x ^ bits); }
inline unsigned __ballot_sync(unsigned mask, bool vote) { return emulator_exchange(mask, vote, -1); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }

// Threads take turns, so plain updates are atomic.
template <class V> V atomicAdd(V* at, V amount) { return std::exchange(*at, *at + amount); }
template <class V> V atomicMin(V* at, V value) { return std::exchange(*at, value < *at ? value : *at); }
template <class V> V atomicMax(V* at, V value) { return std::exchange(*at, value > *at ? value : *at); }
inline void __threadfence() {}

template <class V> V cospi(V turns) { return cos(turns * M_PI); }
template <class V> V sinpi(V turns) { return sin(turns * M_PI); }

// A kernel's parameters as text, such as "u1* i8 f8 ", and a call from an array of pointers to them.
template <class V> void describe_one(char*& text) {
    typedef std::remove_cv_t<std::remove_pointer_t<V>> Element;
    if constexpr (std::is_void_v<Element>) {
        *text++ = '?';
    } else {
        *text++ = std::is_same_v<Element, bool> ? 'b' : std::is_floating_point_v<Element> ? 'f' : std::is_signed_v<Element> ? 'i' : 'u';
        *text++ = '0' + sizeof(Element);
    }
    if (std::is_pointer_v<V>) *text++ = '*';
    *text++ = ' ';
}
template <class... V> __attribute__((no_sanitize_address, flatten)) void describe(void (*)(V...), char* text) { (describe_one<V>(text), ...); }

template <class... V, size_t... index> void unpack(void (*kernel)(V...), const unsigned long long* slots, std::index_sequence<index...>) {
    kernel(*(const V*)&slots[index]...);
}
template <class... V> void unpack(void (*kernel)(V...), const unsigned long long* slots) {
    unpack(kernel, slots, std::index_sequence_for<V...>());
}

#define EXPORT(kernel) \
    extern "C" void kernel##_describe(char* text) { describe(kernel, text); } \
    extern "C" void kernel##_run(const unsigned long long* slots) { unpack(kernel, slots); }
