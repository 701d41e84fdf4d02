// Between the pan's grid and a band's, on which pixel j is centred on the pan's ratio * j + offset.
// Beyond its edges, an image repeats them.
#include <nanobind/stl/array.h>

#include <array>
#include <limits>
#include <type_traits>

#include "kernel.hpp"

namespace {

using Pair = std::array<double, 2>;  // for rows, then columns

Index clamped(Index i, Index size) { return std::clamp<Index>(i, 0, size - 1); }

void require_grid(const Pair &ratio, const Pair &offset) {
    for (int axis : {0, 1})
        require(ratio[axis] >= 0.01 && ratio[axis] <= 1e5 && std::abs(offset[axis]) <= 1e12,
                "the grid is out of range");
}

// Writes a Gaussian's 2 * radius + 1 weights around `centre`, and returns the place of the first.
Index gaussian(double centre, double sigma, Index radius, float *weights) {
    // The bias keeps rounding errors from deciding a tie, so that tiles agree.
    const Index first = Index(std::floor(centre + 0.500001)) - radius;
    double total = 0;
    for (Index k = 0; k <= 2 * radius; ++k) {
        const float distance = float((double(first + k) - centre) / sigma);
        total += weights[k] = std::exp(-0.5f * distance * distance);
    }
    for (Index k = 0; k <= 2 * radius; ++k) weights[k] = float(weights[k] / total);
    return first;
}

VECTORISED void add_row(const float *in, float weight, float *sums, Index size) {
    for (Index x = 0; x < size; ++x) sums[x] += weight * in[x];
}

// A Gaussian of `sigma` pan pixels, sampled at the centres of the band's.
void reduce(const ConstPlane &pan, Pair ratio, Pair offset, Pair sigma, const Plane &out, Index top,
            Index bottom) {
    require_strip(out, top, bottom);
    require_grid(ratio, offset);
    require(height(pan) > 0 && width(pan) > 0, "the pan is empty");
    for (double each : sigma) require(each >= 0.1 && each <= 1e5, "sigma is out of range");
    const Index down = Index(std::ceil(3.5 * sigma[0])), across = Index(std::ceil(3.5 * sigma[1]));
    const Index taps = 2 * across + 1, size = width(pan);
    std::vector<float> vertical(2 * down + 1), horizontal(taps * width(out)), sums(size);
    std::vector<Index> firsts(width(out));
    for (Index x = 0; x < width(out); ++x)
        firsts[x] = gaussian(ratio[1] * x + offset[1], sigma[1], across, &horizontal[x * taps]);
    for (Index y = top; y < bottom; ++y) {
        const Index first = gaussian(ratio[0] * y + offset[0], sigma[0], down, vertical.data());
        std::fill(sums.begin(), sums.end(), 0.f);
        for (Index k = 0; k <= 2 * down; ++k)
            add_row(row(pan, clamped(first + k, height(pan))), vertical[k], sums.data(), size);
        float *target = row(out, y);
        for (Index x = 0; x < width(out); ++x) {
            const float *weights = &horizontal[x * taps];
            const Index left = firsts[x];
            float sum = 0;
            if (left >= 0 && left + taps <= size)
                for (Index k = 0; k < taps; ++k) sum += weights[k] * sums[left + k];
            else
                for (Index k = 0; k < taps; ++k) sum += weights[k] * sums[clamped(left + k, size)];
            target[x] = sum;
        }
    }
}

// Keys' cubic (a = -0.5) over the four samples from `first`, at `share` between the middle two.
struct Cubic {
    Index first;
    float share, weights[4];

    Cubic(double place, Index size) {
        place = std::clamp(place, -1.0, double(size));
        first = Index(std::floor(place)) - 1;
        const float t = share = float(place - std::floor(place));
        weights[0] = ((-0.5f * t + 1) * t - 0.5f) * t;
        weights[1] = (1.5f * t - 2.5f) * t * t + 1;
        weights[2] = ((-1.5f * t + 2) * t + 0.5f) * t;
        weights[3] = (0.5f * t - 0.5f) * t * t;
    }
};

// A band's base, gain and knee at one pixel, padded to fill a vector.
using Terms = std::array<float, 4>;
constexpr Index padding = 3;

// One row of terms on the pan's columns: all the bases, then the gains, then the knees.
VECTORISED void widen(const Terms *in, const Cubic *columns, float *out, Index size) {
    for (Index x = 0; x < size; ++x) {
        const float *w = columns[x].weights;
        const Terms *at = in + columns[x].first;
        Terms sum;
#pragma omp simd
        for (int k = 0; k < 4; ++k)
            sum[k] = w[0] * at[0][k] + w[1] * at[1][k] + w[2] * at[2][k] + w[3] * at[3][k];
        out[x] = sum[0];
        out[size + x] = sum[1];
        out[2 * size + x] = at[1][2] + columns[x].share * (at[2][2] - at[1][2]);
    }
}

template <typename T>
VECTORISED void combine(const float *const *rows, const Cubic cubic, const float *pan, bool has_knee,
                        T *out, Index size) {
    const float *a = rows[0], *b = rows[1], *c = rows[2], *d = rows[3], *w = cubic.weights;
#pragma omp simd
    for (Index x = 0; x < size; ++x) {
        const Index g = size + x, k = 2 * size + x;
        const float base = w[0] * a[x] + w[1] * b[x] + w[2] * c[x] + w[3] * d[x];
        const float gain = w[0] * a[g] + w[1] * b[g] + w[2] * c[g] + w[3] * d[g];
        const float knee = b[k] + cubic.share * (c[k] - b[k]);
        float value = base + gain * pan[x];
        const float eased = knee > 0 ? knee * (knee / (2 * knee - value)) : knee;
        value = has_knee && value < knee ? eased : value;
        if constexpr (std::is_integral_v<T>) {
            constexpr float low = std::numeric_limits<T>::min(), high = std::numeric_limits<T>::max();
            value = value > low ? value : low;
            value = value < high ? value : high;
            out[x] = T(int(value - low + 0.5f) + int(low));
        } else {
            out[x] = value;
        }
    }
}

// Channel `band` of `out` becomes cubic(base) + cubic(gain) * pan. Below linear(knee), if that is
// given, it bends so as to stay above zero; a knee that is not positive is a plain limit.
template <typename T>
void inject(const ConstPlane &base, const ConstPlane &gain, const ConstPlane &knee,
            const ConstPlane &pan, Pair ratio, Pair offset, const Array<T, 3> &out, Index band,
            Index top, Index bottom) {
    require_strip(out, top, bottom);
    require_grid(ratio, offset);
    require_same_size(out, pan);
    require_same_size(base, gain, knee.is_valid() ? knee : gain);
    const Index size = width(out), bands = Index(out.shape(2));
    require(height(base) > 0 && width(base) > 0 && 0 <= band && band < bands, "no such band");
    std::vector<Cubic> columns;
    columns.reserve(size);
    for (Index x = 0; x < size; ++x) columns.emplace_back((x - offset[1]) / ratio[1], width(base));
    std::vector<Terms> terms(width(base) + 2 * padding);
    std::vector<float> widened(4 * 3 * size);
    std::vector<T> line(size);
    Index held[4] = {-1, -1, -1, -1};
    for (Index y = top; y < bottom; ++y) {
        const Cubic cubic((y - offset[0]) / ratio[0], height(base));
        const float *rows[4];
        for (Index k = 0; k < 4; ++k) {
            const Index at = clamped(cubic.first + k, height(base));
            float *slot = &widened[at % 4 * 3 * size];
            rows[k] = slot;
            if (held[at % 4] == at) continue;
            held[at % 4] = at;
            const float *b = row(base, at), *g = row(gain, at), *n = knee.is_valid() ? row(knee, at) : g;
            for (Index x = 0; x < Index(terms.size()); ++x) {
                const Index from = clamped(x - padding, width(base));
                terms[x] = {b[from], g[from], n[from], 0};
            }
            widen(&terms[padding], columns.data(), slot, size);
        }
        combine(rows, cubic, row(pan, y), knee.is_valid(), line.data(), size);
        T *__restrict target = row(out, y) + band;
        const T *__restrict values = line.data();
        for (Index x = 0; x < size; ++x) target[x * bands] = values[x];
    }
}

Family family("pansharpen", [](nb::module_ &module) {
    kernel(module, "reduce", &reduce);
    kernel(module, "inject", &inject<uint16_t>);
    kernel(module, "inject", &inject<int16_t>);
    kernel(module, "inject", &inject<uint8_t>);
    kernel(module, "inject", &inject<float>);
});

}  // namespace
