// What every kernel family shares: array types, checks, borders and registration.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <stdexcept>
#include <vector>

namespace nb = nanobind;

// Compiles a loop once per vector width; the loader picks the widest that the processor has. With
// PIXMELD_LEVEL, only that one is compiled. Such a function must not throw: check in its caller.
#if !defined(__GNUC__) || __GNUC__ < 12 || defined(__clang__) || !defined(__x86_64__) || \
    !defined(__GLIBC__) || defined(PIXMELD_PLAIN)
#define VECTORISED
#elif defined(PIXMELD_LEVEL)
#define VECTORISED __attribute__((target("arch=" PIXMELD_LEVEL), flatten))
#else
#define VECTORISED \
    __attribute__((target_clones("default", "arch=x86-64-v3", "arch=x86-64-v4"), flatten))
#endif

using Index = std::ptrdiff_t;

template <typename T, int Dimensions>
using Array = nb::ndarray<T, nb::ndim<Dimensions>, nb::c_contig, nb::device::cpu>;
using ConstPlane = Array<const float, 2>;
using Plane = Array<float, 2>;

template <typename A> Index height(const A &array) { return Index(array.shape(0)); }
template <typename A> Index width(const A &array) { return Index(array.shape(1)); }
template <typename A> auto *row(const A &array, Index y) { return array.data() + y * array.stride(0); }

template <typename A> auto *row_or_last(const A &array, Index y) {
    return row(array, std::min(y, height(array) - 1));
}

inline void prefetch([[maybe_unused]] const void *address) {
#ifdef __GNUC__
    __builtin_prefetch(address, 0, 2);
#endif
}

// Calls `visit(x)` along a row, and `fetch(x)` once per cache line to ask for the rows that come
// next: a processor's own prefetcher loses track of streams that take turns. The visits are
// vectorised, so they must not depend on each other.
template <typename Visit, typename Fetch> inline void along_row(Index size, Visit visit, Fetch fetch) {
    constexpr Index line = 16;
    Index start = 0;
    for (; start + line <= size; start += line) {
        fetch(start);
#pragma omp simd
        for (Index x = start; x < start + line; ++x) visit(x);
    }
    for (; start < size; ++start) visit(start);
}

inline void require(bool holds, const char *message) {
    if (!holds) throw std::invalid_argument(message);
}

template <typename A, typename... Others> void require_same_size(const A &a, const Others &...b) {
    require(((height(a) == height(b) && width(a) == width(b)) && ...), "arrays differ in size");
}

template <typename A> void require_strip(const A &array, Index top, Index bottom) {
    require(width(array) > 0 && 0 <= top && top <= bottom && bottom <= height(array),
            "the strip lies outside the array");
}

// c b | a b c, at any distance from the array.
inline Index mirror(Index i, Index size) {
    if (i >= 0 && i < size) return i;
    if (size == 1) return 0;
    i = std::abs(i) % (2 * size - 2);
    return i < size ? i : 2 * size - 2 - i;
}

// b a | a b c, at any distance from the array.
inline Index mirror_with_edge(Index i, Index size) {
    if (i >= 0 && i < size) return i;
    i = (i < 0 ? -i - 1 : i) % (2 * size);
    return i < size ? i : 2 * size - 1 - i;
}

// A file's static `Family` becomes a submodule of `pixmeld._native`.
struct Family {
    const char *name;
    void (*define)(nb::module_ &);

    Family(const char *name, void (*define)(nb::module_ &)) : name(name), define(define) {
        all().push_back(this);
    }
    static std::vector<Family *> &all() {
        static std::vector<Family *> families;
        return families;
    }
};

template <typename Result, typename... Arguments, std::size_t... I>
void define_kernel(nb::module_ &module, const char *name, Result (*function)(Arguments...),
                   std::index_sequence<I...>) {
    module.def(name, function, ((void)I, nb::arg().noconvert().none())...,
               nb::call_guard<nb::gil_scoped_release>());
}

// Binds a kernel without the GIL and without conversions, which would write into a copy.
// Arguments are positional and must have their exact types; `None` is an array that is not valid.
template <typename Result, typename... Arguments>
void kernel(nb::module_ &module, const char *name, Result (*function)(Arguments...)) {
    define_kernel(module, name, function, std::index_sequence_for<Arguments...>());
}
