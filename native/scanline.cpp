// Resampling through a homography that is close to a shift, as between the frames of a stack.
//
// It goes along the source's rows and then down the output's columns (Catmull and Smith, "3-D
// transformations of images in scanline order", 1980). In each pass long runs of pixels share one
// whole displacement, so they read neighbouring values and fill vectors.
#include <nanobind/stl/array.h>

#include <array>
#include <cstring>
#include <limits>

#include "pyramid.hpp"

namespace {

using Matrix = std::array<double, 9>;
using Point = std::array<Index, 2>;
// For each mirrored pair of taps, outermost first: a cubic in t - 1/2, lowest power first.
using Cubics = std::array<std::array<double, 4>, 3>;

constexpr int TAPS = 6, PANEL = 512, LANES = 16, RING = 64;
// The floats in a row of scratch: a panel, what its displacements add, and a vector to spill into.
constexpr Index STEP = PANEL + RING + LANES;
static_assert(STEP % LANES == 0);
// How far a displacement may stray from that in the middle of its row. Greater ones are cut off.
constexpr int STRAY = (RING - TAPS - 2) / 2;

// Takes NaN to `low`.
inline float confine(float value, float low, float high) {
    value = value > low ? value : low;
    return value < high ? value : high;
}

// The taps for one row of a panel, whose pixel u is displaced by (a u² + b u + c) / (d u + e).
struct Taps {
    alignas(64) float weights[TAPS][PANEL + LANES] = {};
    alignas(64) int whole[PANEL + LANES];
    alignas(64) char ends[PANEL + LANES];
    int count, least, greatest;

    void set(const std::array<double, 5> &terms, const Cubics &cubics, Index first, int size) {
        const float a = float(terms[0]), b = float(terms[1]), c = float(terms[2]);
        const float d = float(terms[3]), e = float(terms[4]), start = float(first);
        const auto displacement = [=](float u) { return ((a * u + b) * u + c) / (d * u + e); };
        const float middle = std::floor(confine(displacement(start + float(size / 2)), -1e6f, 1e6f));
        float p[3][4];
        for (int k = 0; k < 12; ++k) p[k / 4][k % 4] = float(cubics[k / 4][k % 4]);
        int low = INT32_MAX, high = INT32_MIN;
#pragma omp simd reduction(min : low) reduction(max : high)
        for (int i = 0; i < size; ++i) {
            const float shift = confine(displacement(start + float(i)), middle - STRAY, middle + STRAY);
            const int below = int(shift) - (shift < float(int(shift)));
            const float t = shift - float(below), s = t - 0.5f, square = s * s, bulge = t * (1 - t);
#pragma GCC unroll 3
            for (int k = 0; k < 3; ++k) {
                const float even = bulge * (p[k][0] + p[k][2] * square);
                const float odd = bulge * s * (p[k][1] + p[k][3] * square);
                weights[k][i] = k < 2 ? even + odd : (1 - t) + (even + odd);
                weights[TAPS - 1 - k][i] = k < 2 ? even - odd : t + (even - odd);
            }
            whole[i] = below, low = std::min(low, below), high = std::max(high, below);
        }
        whole[size] = INT32_MIN;
#pragma omp simd
        for (int i = 0; i < size; ++i) ends[i] = whole[i] != whole[i + 1];
        count = size, least = low, greatest = high;
    }

    // `line(k)` gives the values under a tap that lies k away, for the first channel. Channels lie
    // STEP apart there and in `out`. A run may spill into the next, which then overwrites it.
    template <int Channels, typename Line> void apply(Line line, float *out) const {
        for (int from = 0, to; from < count; from = to) {
            to = int(static_cast<const char *>(std::memchr(ends + from, 1, count - from)) - ends) + 1;
            const float *in[TAPS];
            for (int k = 0; k < TAPS; ++k) in[k] = line(whole[from] + k - 2);
            const Index end = from + (to - from + LANES - 1) / LANES * LANES;
#pragma omp simd
            for (Index i = from; i < end; ++i) {
                const float w0 = weights[0][i], w1 = weights[1][i], w2 = weights[2][i];
                const float w3 = weights[3][i], w4 = weights[4][i], w5 = weights[5][i];
                const auto filter = [=](Index at) {
                    out[at] = (in[0][at] * w0 + in[1][at] * w1) + (in[2][at] * w2 + in[3][at] * w3) +
                              (in[4][at] * w4 + in[5][at] * w5);
                };
                filter(i);
                if constexpr (Channels == 3) filter(STEP + i), filter(2 * STEP + i);
            }
        }
    }
};

template <typename T> T rounded(float value) {
    if constexpr (std::is_floating_point_v<T>) return value;
    else return T(int(confine(value, 0.f, float(std::numeric_limits<T>::max())) + 0.5f));
}

// Pixels `first` to `first + count` of a row as planes, with the edge continued beyond its ends.
template <typename T, int Channels>
inline void load_planes(const T *in, Index size, Index first, Index count, float *out) {
    const Index from = std::clamp(-first, Index(0), count), to = std::clamp(size - first, from, count);
#pragma omp simd
    for (Index i = from; i < to; ++i)
#pragma GCC unroll 3
        for (int c = 0; c < Channels; ++c) out[c * STEP + i] = in[(first + i) * Channels + c];
    for (int c = 0; c < Channels; ++c) {
        std::fill(out + c * STEP, out + c * STEP + from, float(in[c]));
        std::fill(out + c * STEP + to, out + c * STEP + count, float(in[(size - 1) * Channels + c]));
    }
}

template <typename T, int Channels>
VECTORISED void warp_panel(const Array<const T, 3> &in, Point origin, const Matrix &m,
                           const Cubics &cubics, const Array<T, 3> &out, Point start, Index left,
                           Index top, Index bottom, Rows &rows) {
    const int count = int(std::min(Index(PANEL), width(out) - left));
    const Index first = start[0] + left;
    float *line = rows[RING * Channels], *result = rows[(RING + 1) * Channels], *ring = rows[0];
    const auto ring_row = [=](Index v) { return ring + (v & (RING - 1)) * Channels * STEP; };
    Taps across, down;
    Index next = std::numeric_limits<Index>::min();
    for (Index y = start[1] + top; y < start[1] + bottom; ++y) {
        const double depth = m[7] * double(y) + m[8], row_y = double(y);
        down.set({0, m[3] - row_y * m[6], m[4] * row_y + m[5] - row_y * depth, m[6], depth}, cubics,
                 first, count);
        for (next = std::max(next, y + down.least - 2); next <= y + down.greatest + 3; ++next) {
            // The output's pixels that this source row passes through lie on y = p u + q.
            const double v = double(next), scale = 1 / (m[4] - v * m[7]);
            const double p = (v * m[6] - m[3]) * scale, q = (v * m[8] - m[5]) * scale;
            const double d = m[6] + m[7] * p, e = m[7] * q + m[8];
            across.set({-d, m[0] + m[1] * p - e, m[1] * q + m[2], d, e}, cubics, first, count);
            const Index lowest = across.least - 2, from = first + lowest - origin[0];
            const Index source_row = std::clamp(next - origin[1], Index(0), height(in) - 1);
            load_planes<T, Channels>(row(in, source_row), width(in), from,
                                     count + across.greatest + 3 - lowest, line);
            const T *upcoming = row_or_last(in, source_row + 2);
            for (Index x = std::max(from, Index(0)); x < std::min(from + count, width(in)); x += 16 / sizeof(T))
                prefetch(upcoming + x * Channels);
            across.template apply<Channels>([=](int k) { return line + (k - lowest); }, ring_row(next));
        }
        down.template apply<Channels>([=](int k) { return ring_row(y + k); }, result);
        T *__restrict pixels = row(out, y - start[1]) + left * Channels;
#pragma omp simd
        for (int i = 0; i < count; ++i)
#pragma GCC unroll 3
            for (int c = 0; c < Channels; ++c) pixels[i * Channels + c] = rounded<T>(result[c * STEP + i]);
    }
}

// `in` holds the source from `origin` on, and `out` the output from `start` on. `matrix` takes the
// output's (x, y) to the source's.
template <typename T>
void warp(const Array<const T, 3> &in, Point origin, Matrix matrix, Cubics cubics,
          const Array<T, 3> &out, Point start, Index top, Index bottom) {
    const Index channels = Index(in.shape(2));
    require(channels == Index(out.shape(2)) && (channels == 1 || channels == 3),
            "one or three channels are needed");
    require(height(in) > 0 && width(in) > 0, "the source is empty");
    require_strip(out, top, bottom);
    Rows rows((RING + 2) * channels, STEP, 0);
    const auto panel = channels == 1 ? warp_panel<T, 1> : warp_panel<T, 3>;
    for (Index left = 0; left < width(out); left += PANEL)
        panel(in, origin, matrix, cubics, out, start, left, top, bottom, rows);
}

Family family("scanline", [](nb::module_ &module) {
    kernel(module, "warp", &warp<std::uint8_t>);
    kernel(module, "warp", &warp<std::uint16_t>);
    kernel(module, "warp", &warp<float>);
});

}  // namespace
