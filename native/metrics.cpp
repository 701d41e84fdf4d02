// Weighted means over a sliding window, from which the metrics take their local moments.
#include "kernel.hpp"

namespace {

// Doubles, because a variance is a small difference between two large means.
using ConstDoubles = Array<const double, 2>;
using Taps = Array<const double, 1>;

// `Run` sums at a time, which stay in registers over all the taps.
template <Index Run>
void correlate_run(const double *in, Index step, const double *taps, Index size, double *out) {
    double sums[Run] = {};
    for (Index k = 0; k < size; ++k) {
#pragma omp simd
        for (Index x = 0; x < Run; ++x) sums[x] += taps[k] * in[k * step + x];
    }
    std::copy_n(sums, Run, out);
}

VECTORISED void correlate(const double *in, Index step, const double *taps, Index size,
                          double *out, Index count) {
    Index x = 0;
    for (; x + 32 <= count; x += 32) correlate_run<32>(in + x, step, taps, size, out + x);
    for (; x < count; ++x) correlate_run<1>(in + x, step, taps, size, out + x);
}

void window_mean(const ConstDoubles &in, const Taps &taps, const Array<double, 2> &out, Index top,
                 Index bottom) {
    const Index size = height(taps);
    require_strip(out, top, bottom);
    require(size > 0 && height(out) == height(in) - size + 1 && width(out) == width(in) - size + 1,
            "the output holds the places where the window fits");
    std::vector<double> columns(width(in));
    for (Index y = top; y < bottom; ++y) {
        correlate(row(in, y), width(in), taps.data(), size, columns.data(), width(in));
        correlate(columns.data(), 1, taps.data(), size, row(out, y), width(out));
    }
}

Family family("metrics", [](nb::module_ &module) { kernel(module, "window_mean", &window_mean); });

}  // namespace
