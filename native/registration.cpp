// Resampling through a homography, and the sums from which two frames' displacement follows.
#include <array>
#include <limits>

#include <nanobind/stl/array.h>

#include "kernel.hpp"

namespace {

using Matrix = std::array<double, 9>;
using Point = std::array<Index, 2>;
using Sides = std::array<double, 4>;

constexpr Index TAPS = 6, PHASES = 256, RUN = 64;
// Pixels around a position that are read: its taps, and the rest of a whole vector.
constexpr Index BEFORE = 2, AFTER = 5;

struct Position {
    double x, y;
};

inline Position project(const Matrix &m, double x, double y) {
    const double scale = 1 / (m[6] * x + (m[7] * y + m[8]));
    return {(m[0] * x + (m[1] * y + m[2])) * scale, (m[3] * x + (m[4] * y + m[5])) * scale};
}

// Takes NaN to `low`.
template <typename T> T confine(T value, T low, T high) {
    value = value > low ? value : low;
    return value < high ? value : high;
}

template <typename T> T rounded(float value) {
    if constexpr (std::is_floating_point_v<T>) return value;
    else return T(int(confine(value, 0.f, float(std::numeric_limits<T>::max())) + 0.5f));
}

// Columns first, for a run of pixels, because a row of taps is contiguous and fills vectors.
template <typename T, int Channels>
VECTORISED void warp_run(const float *in, Point size, Point origin, Matrix matrix,
                         const float *weights, Point start, T *__restrict out, int count) {
    constexpr int LANES = 8 * Channels, PIXEL = Channels == 1 ? 1 : 4;
    int xs[RUN], ys[RUN];
    alignas(64) float columns[RUN][LANES], sums[RUN * Channels + 1];
    const auto phase = [&](double value, int axis) {
        const double last = double((size[axis] - BEFORE - AFTER - 1) * PHASES);
        return int(confine((value - double(origin[axis])) * PHASES + 0.5, 0., last));
    };
    for (int i = 0; i < count; ++i) {
        const Position p = project(matrix, double(start[0]) + i, double(start[1]));
        xs[i] = phase(p.x, 0), ys[i] = phase(p.y, 1);
    }
    const Index step = size[0] * Channels;
    for (int i = 0; i < count; ++i) {
        const float *p = in + unsigned(ys[i]) / PHASES * step + unsigned(xs[i]) / PHASES * Channels;
        const float *w = weights + unsigned(ys[i]) % PHASES * TAPS;
#pragma omp simd simdlen(8)
        for (int k = 0; k < LANES; ++k)
            columns[i][k] = (p[k] * w[0] + p[k + step] * w[1]) +
                            (p[k + 2 * step] * w[2] + p[k + 3 * step] * w[3]) +
                            (p[k + 4 * step] * w[4] + p[k + 5 * step] * w[5]);
    }
    for (int i = 0; i < count; ++i) {
        const float *w = weights + unsigned(xs[i]) % PHASES * TAPS, *c = columns[i];
#pragma omp simd
        for (int k = 0; k < PIXEL; ++k)
            sums[i * Channels + k] = (c[k] * w[0] + c[k + Channels] * w[1]) +
                                     (c[k + 2 * Channels] * w[2] + c[k + 3 * Channels] * w[3]) +
                                     (c[k + 4 * Channels] * w[4] + c[k + 5 * Channels] * w[5]);
    }
    for (int k = 0; k < count * Channels; ++k) out[k] = rounded<T>(sums[k]);
}

// `in` holds the source from `origin` on, inside a margin of BEFORE and AFTER; `out` holds the
// output from `start` on. `matrix` takes the output's (x, y) to the source's.
template <typename T>
void warp(const Array<const float, 3> &in, Point origin, Matrix matrix, const ConstPlane &weights,
          const Array<T, 3> &out, Point start) {
    const Index channels = Index(in.shape(2));
    require(channels == Index(out.shape(2)) && (channels == 1 || channels == 3),
            "one or three channels are needed");
    require(height(weights) == PHASES && width(weights) == TAPS, "the weights have another shape");
    require(std::min(height(in), width(in)) > BEFORE + AFTER, "the margin is missing");
    require(std::max(height(in), width(in)) < INT32_MAX / PHASES, "the source is too long");
    const auto run = channels == 1 ? warp_run<T, 1> : warp_run<T, 3>;
    for (Index y = 0; y < height(out); ++y)
        for (Index x = 0; x < width(out); x += RUN)
            run(in.data(), {width(in), height(in)}, origin, matrix, weights.data(),
                {start[0] + x, start[1] + y}, row(out, y) + x * channels,
                int(std::min(RUN, width(out) - x)));
}

VECTORISED void cover_row(Matrix matrix, Sides edges, Sides slopes, Point start,
                          std::uint8_t *__restrict out, int count) {
    const auto ramp = [&](double value, int side) {
        const double t = confine((value - edges[side]) * slopes[side], 0., 1.);
        return t * t * (3 - 2 * t);
    };
    for (int i = 0; i < count; ++i) {
        const Position p = project(matrix, double(start[0]) + i, double(start[1]));
        const double share = ramp(p.x, 0) * ramp(p.y, 1) * ramp(p.x, 2) * ramp(p.y, 3);
        out[i] = std::uint8_t(int(share * 255 + 0.5));
    }
}

// Rises from 0 at the source's left, top, right and bottom `edges`, each with its own slope.
void cover(Matrix matrix, Sides edges, Sides slopes, const Array<std::uint8_t, 2> &out, Point start,
           Index top, Index bottom) {
    require_strip(out, top, bottom);
    const auto is_whole = [&](Index x, Index y) {
        const Position p = project(matrix, double(x), double(y));
        bool whole = true;
        for (int side = 0; side < 4; ++side)
            whole &= ((side % 2 ? p.y : p.x) - edges[side]) * slopes[side] >= 1;
        return whole;
    };
    for (Index y = top; y < bottom; ++y)
        for (Index x = 0; x < width(out); x += 2 * RUN) {
            const Index count = std::min(2 * RUN, width(out) - x), u = start[0] + x, v = start[1] + y;
            // What is wholly covered is convex, so the ends of a run speak for all of it.
            if (is_whole(u, v) && is_whole(u + count - 1, v)) std::fill_n(row(out, y) + x, count, 255);
            else cover_row(matrix, edges, slopes, {u, v}, row(out, y) + x, int(count));
        }
}

constexpr int TERMS = 6, CELL = 8;

VECTORISED void cell_moments(const float *a, const float *b, Index step, Index side, float *out) {
    float sums[TERMS][TERMS][CELL] = {};
    // Sums about the cell's own level keep their precision in float.
    const float level = a[0] + b[0];
    for (Index y = 0; y < side; ++y)
        for (Index x = 0; x < side; x += CELL) {
            const float *p = a + y * step + x, *q = b + y * step + x;
#pragma omp simd
            for (int k = 0; k < CELL; ++k) {
                const auto both = [&](Index at) { return p[k + at] + q[k + at]; };
                const float left = both(-1), right = both(1), up = both(-step), down = both(step);
                const float laplacian = (left + right + up + down) / 2 - 2 * both(0);
                const float terms[TERMS] = {1, (both(0) - level) / 2, laplacian,
                                            (right - left) / 4, (down - up) / 4, p[k] - q[k]};
#pragma GCC unroll 6
                for (int i = 0; i < TERMS; ++i)
#pragma GCC unroll 6
                    for (int j = 0; j <= i; ++j) sums[i][j][k] += terms[i] * terms[j];
            }
        }
    for (int i = 0; i < TERMS; ++i)
        for (int j = 0; j <= i; ++j) {
            float total = 0;
            for (int k = 0; k < CELL; ++k) total += sums[i][j][k];
            out[i * TERMS + j] = out[j * TERMS + i] = total;
        }
}

// For each square cell, laid from (1, 1), the Gram matrix of: one, the mean of the two planes, its
// Laplacian, its two derivatives, and the difference of the planes.
void moments(const ConstPlane &a, const ConstPlane &b, Index side, const Array<float, 4> &out) {
    require_same_size(a, b);
    require(side > 0 && side % CELL == 0 && out.shape(2) == TERMS && out.shape(3) == TERMS &&
                height(out) * side + 2 <= height(a) && width(out) * side + 2 <= width(a),
            "the cells do not fit");
    for (Index y = 0; y < height(out); ++y)
        for (Index x = 0; x < width(out); ++x)
            cell_moments(row(a, y * side + 1) + x * side + 1, row(b, y * side + 1) + x * side + 1,
                         width(a), side, row(out, y) + x * TERMS * TERMS);
}

Family family("registration", [](nb::module_ &module) {
    kernel(module, "warp", &warp<std::uint8_t>);
    kernel(module, "warp", &warp<std::uint16_t>);
    kernel(module, "warp", &warp<float>);
    kernel(module, "cover", &cover);
    kernel(module, "moments", &moments);
});

}  // namespace
