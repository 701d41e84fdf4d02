// The pyramid blend of the exposure method.
#include "pyramid.hpp"

namespace {

// e^-x for x from 0 to about 20, to 1e-4; unlike std::exp, it vectorises.
inline float decay(float x) {
    const float t = x * (1.f / 32);
    float y = 1 - t * (1 - t * (1.f / 2 - t * (1.f / 6 - t * (1.f / 24 - t * (1.f / 120)))));
    for (int i = 0; i < 5; ++i) y *= y;
    return y;
}

// Contrast × saturation × well-exposedness. Grey is as exposed as three such channels.
template <typename T>
VECTORISED void quality_rows(const Array<const T, 3> &pixels, float gain, float offset,
                             const ConstPlane &luma, const Plane &out, Rows &scratch, Index top,
                             Index bottom) {
    const Index count = pixels.shape(2), size = width(out);
    float *line = scratch[0], *values = scratch[1];
    for (Index y = top; y < bottom; ++y) {
        const T *in = row(pixels, y);
        for (Index i = 0; i < count * size; ++i) values[i] = in[i] * gain + (offset - 0.5f);
        const float *above = row(luma, mirror(y - 1, height(out)));
        const float *below = row(luma, mirror(y + 1, height(out)));
        std::copy_n(row(luma, y), size, line);
        mirror_ends(line, size, 1);
        float *weight = row(out, y);
        const auto weigh = [&](auto channels) {
            constexpr float sharpness = 3 / (2 * 0.2f * 0.2f), least = 1.f / 255;
            const float share = 1.f / channels;
#pragma omp simd
            for (Index x = 0; x < size; ++x) {
                const float *v = values + channels * x;
                float mean = 0, off = 0, spread = 0;
                for (Index c = 0; c < channels; ++c) mean += v[c] * share, off += v[c] * v[c];
                for (Index c = 0; c < channels; ++c) spread += (v[c] - mean) * (v[c] - mean);
                const float contrast = above[x] + below[x] + line[x - 1] + line[x + 1] - 4 * line[x];
                weight[x] = (std::abs(contrast) + least) * (std::sqrt(spread * share) + least) *
                            decay(sharpness * (off * share < 0.25f ? off * share : 0.25f));
            }
        };
        if (count == 3) weigh(std::integral_constant<Index, 3>());
        else if (count == 1) weigh(std::integral_constant<Index, 1>());
        else weigh(count);
    }
}

template <typename T>
void quality(const Array<const T, 3> &pixels, double gain, double offset, const ConstPlane &luma,
             const Plane &out, Index top, Index bottom) {
    require(pixels.shape(2) > 0, "no channels");
    require_same_size(pixels, luma, out);
    require_strip(out, top, bottom);
    Rows scratch(2, width(out) * Index(pixels.shape(2)), 1);
    quality_rows(pixels, float(gain), float(offset), luma, out, scratch, top, bottom);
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

Family family("blend", [](nb::module_ &module) {
    kernel(module, "quality", &quality<std::uint8_t>);
    kernel(module, "quality", &quality<std::uint16_t>);
    kernel(module, "quality", &quality<float>);
    kernel(module, "add_weighted", &add_weighted);
});

}  // namespace
