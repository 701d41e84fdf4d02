// Exposure fusion: the weights, and the weighted sum of the frames' Laplacian pyramids.
#include "pyramid.hpp"

namespace {

template <typename T> using Pixels = Array<const T, 3>;
using ConstPlanes = Array<const float, 3>;
using Planes = Array<float, 3>;

// One of several planes, in the shape that the row functions take.
template <typename T> struct Channel {
    T *values;
    Index rows, columns;

    Channel(const Array<T, 3> &planes, Index i)
        : values(row(planes, i)), rows(planes.shape(1)), columns(planes.shape(2)) {}
    T *data() const { return values; }
    Index shape(int axis) const { return axis ? columns : rows; }
    Index stride(int) const { return columns; }
};

// Spreads a row of pixels over the rows of `scratch`, from `first`, one for each channel.
inline void separate(const float *pixels, Index channels, Index size, Rows &scratch, Index first) {
    if (channels == 3) {
        float *r = scratch[first], *g = scratch[first + 1], *b = scratch[first + 2];
#pragma omp simd
        for (Index x = 0; x < size; ++x)
            r[x] = pixels[3 * x], g[x] = pixels[3 * x + 1], b[x] = pixels[3 * x + 2];
    } else if (channels == 1) {
        std::copy_n(pixels, size, scratch[first]);
    } else {
        for (Index c = 0; c < channels; ++c) {
            float *out = scratch[first + c];
            for (Index x = 0; x < size; ++x) out[x] = pixels[channels * x + c];
        }
    }
}

template <typename T>
VECTORISED void halve_rows(const Pixels<T> &pixels, float gain, float offset, const Planes &out,
                           Rows &scratch, Index top, Index bottom) {
    using Sum = std::conditional_t<std::is_floating_point_v<T>, float, int>;
    const Index channels = pixels.shape(2), size = width(pixels), half = out.shape(2);
    float *sums = scratch[0];
    for (Index y = top; y < bottom; ++y) {
        const auto at = [&](Index i) { return row(pixels, mirror(2 * y + i, height(pixels))); };
        const T *a = at(-2), *b = at(-1), *c = at(0), *d = at(1), *e = at(2);
#pragma omp simd
        for (Index i = 0; i < channels * size; ++i)
            sums[i] = float(Sum(a[i]) + e[i] + (Sum(b[i]) + d[i]) * 4 + Sum(c[i]) * 6);
        separate(sums, channels, size, scratch, 1);
        for (Index channel = 0; channel < channels; ++channel) {
            float *line = scratch[1 + channel], *result = row(Channel(out, channel), y);
            mirror_ends(line, size, 2);
#pragma omp simd
            for (Index x = 0; x < half; ++x) {
                const float *p = line + 2 * x;
                result[x] = (p[-2] + p[2] + (p[-1] + p[1]) * 4 + p[0] * 6) * (gain / 256) + offset;
            }
        }
    }
}

template <typename T>
void halve(const Pixels<T> &pixels, double gain, double offset, const Planes &out, Index top,
           Index bottom) {
    require(pixels.shape(2) > 0 && pixels.shape(2) == out.shape(0), "arrays differ in channels");
    require_halved(pixels, Channel(out, 0));
    require_strip(Channel(out, 0), top, bottom);
    Rows scratch(1 + Index(pixels.shape(2)), width(pixels) * Index(pixels.shape(2)), 2);
    halve_rows(pixels, float(gain), float(offset), out, scratch, top, bottom);
}

// e^-x for x from 0 to about 20, to 1e-4; unlike std::exp, it vectorises.
inline float decay(float x) {
    const float t = x * (1.f / 32);
    float y = 1 - t * (1 - t * (1.f / 2 - t * (1.f / 6 - t * (1.f / 24 - t * (1.f / 120)))));
    for (int i = 0; i < 5; ++i) y *= y;
    return y;
}

// Contrast × saturation × well-exposedness. Grey is as exposed as three such channels.
VECTORISED void quality_rows(const ConstPlanes &planes, const float *luma_weights, const Plane &out,
                             Rows &scratch, Index top, Index bottom) {
    constexpr float sharpness = 3 / (2 * 0.2f * 0.2f), least = 1.f / 255;
    const Index channels = planes.shape(0), rows = height(out), size = width(out);
    const float share = 1.f / channels;
    float *luma = scratch[0], *vertical = scratch[1], *mean = scratch[2], *spread = scratch[3];
    for (Index y = top; y < bottom; ++y) {
        for (Index i = 0; i < 4; ++i) std::fill_n(scratch[i], size, 0.f);
        for (Index c = 0; c < channels; ++c) {
            const Channel plane(planes, c);
            const float *above = row(plane, mirror(y - 1, rows)), *in = row(plane, y);
            const float *below = row(plane, mirror(y + 1, rows)), part = luma_weights[c];
#pragma omp simd
            for (Index x = 0; x < size; ++x) {
                luma[x] += in[x] * part;
                vertical[x] += (above[x] + below[x]) * part;
                mean[x] += in[x] * share;
            }
        }
        for (Index c = 0; c < channels; ++c) {
            const float *in = row(Channel(planes, c), y);
#pragma omp simd
            for (Index x = 0; x < size; ++x) spread[x] += (in[x] - mean[x]) * (in[x] - mean[x]) * share;
        }
        mirror_ends(luma, size, 1);
        float *weight = row(out, y);
#pragma omp simd
        for (Index x = 0; x < size; ++x) {
            const float contrast = vertical[x] + luma[x - 1] + luma[x + 1] - 4 * luma[x];
            const float off = spread[x] + (mean[x] - 0.5f) * (mean[x] - 0.5f);
            weight[x] = (std::abs(contrast) + least) * (std::sqrt(spread[x]) + least) *
                        decay(sharpness * (off < 0.25f ? off : 0.25f));
        }
    }
}

void quality(const ConstPlanes &planes, const Array<const float, 1> &luma_weights, const Plane &out,
             Index top, Index bottom) {
    require(planes.shape(0) > 0 && planes.shape(0) == luma_weights.size(),
            "one weight per channel is needed");
    require_same_size(Channel(planes, 0), out);
    require_strip(out, top, bottom);
    Rows scratch(4, width(out), 1);
    quality_rows(planes, luma_weights.data(), out, scratch, top, bottom);
}

VECTORISED void weighted_rows(const ConstPlane &fine, const ConstPlane &coarse,
                              const ConstPlane &weight, bool first, const Plane &sum, Rows &scratch,
                              Index top, Index bottom) {
    for (Index y = top; y < bottom; ++y) {
        float *out = row(sum, y);
        const float *in = row(fine, y), *w = row(weight, y);
        if (first) std::fill_n(out, width(sum), 0.f);
        expand_row(coarse, y, height(sum), width(sum), scratch[0],
                   [=](Index x, float base) { out[x] += (in[x] - base) * w[x]; },
                   row_or_last(fine, y + 1), row_or_last(weight, y + 1), row_or_last(sum, y + 1));
    }
}

void add_weighted(const ConstPlane &fine, const ConstPlane &coarse, const ConstPlane &weight,
                  bool first, const Plane &sum, Index top, Index bottom) {
    require_same_size(fine, weight, sum);
    require_halved(fine, coarse);
    require_strip(sum, top, bottom);
    Rows scratch(1, width(sum), 1);
    weighted_rows(fine, coarse, weight, first, sum, scratch, top, bottom);
}

template <typename T>
VECTORISED void finest_rows(const Pixels<T> &pixels, float gain, float offset,
                            const ConstPlanes &coarse, const ConstPlane &coarse_weight, bool first,
                            const Planes &sums, Rows &scratch, Index top, Index bottom) {
    const Index channels = pixels.shape(2), rows = height(pixels), size = width(pixels);
    float *line = scratch[0], *weight = scratch[1], *values = scratch[2];
    for (Index y = top; y < bottom; ++y) {
        const T *stored = row(pixels, y);
#pragma omp simd
        for (Index i = 0; i < channels * size; ++i) values[i] = stored[i] * gain + offset;
        separate(values, channels, size, scratch, 3);
        expand_row(coarse_weight, y, rows, size, line, [=](Index x, float w) { weight[x] = w; });
        for (Index c = 0; c < channels; ++c) {
            const Channel sum(sums, c);
            const float *in = scratch[3 + c];
            float *out = row(sum, y);
            if (first) std::fill_n(out, size, 0.f);
            expand_row(Channel(coarse, c), y, rows, size, line,
                       [=](Index x, float base) { out[x] += (in[x] - base) * weight[x]; },
                       row_or_last(sum, y + 1));
        }
    }
}

// As `add_weighted`, straight from stored pixels, and with the weight at half size.
template <typename T>
void add_finest(const Pixels<T> &pixels, double gain, double offset, const ConstPlanes &coarse,
                const ConstPlane &coarse_weight, bool first, const Planes &sums, Index top,
                Index bottom) {
    const auto channels = pixels.shape(2);
    require(channels > 0 && channels == coarse.shape(0) && channels == sums.shape(0),
            "arrays differ in channels");
    require_same_size(pixels, Channel(sums, 0));
    require_same_size(coarse_weight, Channel(coarse, 0));
    require_halved(pixels, coarse_weight);
    require_strip(pixels, top, bottom);
    Rows scratch(3 + Index(channels), width(pixels) * Index(channels), 1);
    finest_rows(pixels, float(gain), float(offset), coarse, coarse_weight, first, sums, scratch, top,
                bottom);
}

VECTORISED void softened_rows(const ConstPlane &coarse, const ConstPlane &coarse_knee,
                              const Plane &image, Rows &scratch, Index top, Index bottom) {
    const Index rows = height(image), size = width(image);
    float *line = scratch[0], *knee = scratch[1];
    for (Index y = top; y < bottom; ++y) {
        float *out = row(image, y);
        expand_row(coarse_knee, y, rows, size, line, [=](Index x, float k) { knee[x] = k; });
        expand_row(coarse, y, rows, size, line, [=](Index x, float base) { out[x] += base; },
                   row_or_last(image, y + 1));
#pragma omp simd
        for (Index x = 0; x < size; ++x) {
            const float reach = std::abs(knee[x]), room = knee[x] > 0 ? out[x] : 1 - out[x];
            const float past = reach > room ? reach - room : 0.f;
            const float push = past * (past / (past + reach + 1e-9f));
            out[x] += knee[x] > 0 ? push : -push;
        }
    }
}

// Adds `coarse`, expanded, to `image`. Values within a positive knee of black, or a negative one
// of white, then bend along a hyperbola that never reaches it.
void merge_softly(const ConstPlane &coarse, const ConstPlane &coarse_knee, const Plane &image,
                  Index top, Index bottom) {
    require_same_size(coarse, coarse_knee);
    require_halved(image, coarse);
    require_strip(image, top, bottom);
    Rows scratch(2, width(image), 1);
    softened_rows(coarse, coarse_knee, image, scratch, top, bottom);
}

Family family("blend", [](nb::module_ &module) {
    kernel(module, "halve", &halve<std::uint8_t>);
    kernel(module, "halve", &halve<std::uint16_t>);
    kernel(module, "halve", &halve<float>);
    kernel(module, "quality", &quality);
    kernel(module, "add_weighted", &add_weighted);
    kernel(module, "add_finest", &add_finest<std::uint8_t>);
    kernel(module, "add_finest", &add_finest<std::uint16_t>);
    kernel(module, "add_finest", &add_finest<float>);
    kernel(module, "merge_softly", &merge_softly);
});

}  // namespace
