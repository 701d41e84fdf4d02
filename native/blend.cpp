// The pyramid blends of the multimodal and exposure methods.
#include "pyramid.hpp"

namespace {

using ConstStack = Array<const float, 3>;

// One plane of a stack, in the shape that the row functions take.
struct Layer {
    const float *values;
    Index rows, columns;

    Layer(const ConstStack &stack, Index i)
        : values(row(stack, i)), rows(stack.shape(1)), columns(stack.shape(2)) {}
    const float *data() const { return values; }
    Index shape(int axis) const { return axis ? columns : rows; }
    Index stride(int) const { return columns; }
};

struct Level {
    const ConstStack &fine, &coarse;
    const ConstPlane &coarse_out;
    const Plane &out;
    Index brightness_power;
    float gain, sum_share;
};

constexpr Index span = 5, radius = span / 2;
// Energies are scaled so that their fourth powers stay well within the range of a float.
constexpr float energy_scale = 1e4f, least_energy = energy_scale * 1e-3f / (255 * 255);
constexpr float least_brightness = 20.f / 255;

VECTORISED void sensor_rows(const Level &level, Rows &scratch, Index top, Index bottom) {
    const Index count = level.fine.shape(0), rows = height(level.out), size = width(level.out);
    float *line = scratch[0], *favour = scratch[1];
    float *total = scratch[2], *mixed = scratch[3], *sum = scratch[4];
    const auto detail = [&](Index i, Index y) { return scratch[5 + i * span + (y + span) % span]; };
    const float of_mix = level.gain * (1 - level.sum_share), of_sum = level.gain * level.sum_share;

    for (Index y = top - 2 * radius; y < bottom; ++y) {
        const Index next = mirror(y + radius, rows);
        for (Index i = 0; i < count; ++i) {
            const Layer fine(level.fine, i);
            const float *in = row(fine, next);
            float *out = detail(i, y + radius);
            expand_row(Layer(level.coarse, i), next, rows, size, line,
                       [=](Index x, float base) { out[x] = in[x] - base; }, row_or_last(fine, next + 1));
        }
        if (y < top) continue;

        for (Index i = 0; i < count; ++i) {
            const float *a = detail(i, y - 2), *b = detail(i, y - 1), *c = detail(i, y);
            const float *d = detail(i, y + 1), *e = detail(i, y + 2), *in = row(Layer(level.fine, i), y);
#pragma omp simd
            for (Index x = 0; x < size; ++x)
                line[x] = a[x] * a[x] + e[x] * e[x] + (b[x] * b[x] + d[x] * d[x]) * 4 + c[x] * c[x] * 6;
            mirror_ends(line, size, radius);
            if (level.brightness_power || y == top) std::fill_n(favour, size, 1.f);
            for (Index power = 0; power < level.brightness_power; ++power)
                for (Index x = 0; x < size; ++x) favour[x] *= std::max(in[x], 0.f) + least_brightness;
            const auto weigh = [&](auto add) {
#pragma omp simd
                for (Index x = 0; x < size; ++x) {
                    const float *p = line + x;
                    const float window = p[-2] + p[2] + (p[-1] + p[1]) * 4 + p[0] * 6;
                    const float energy = window * (energy_scale / 256) + least_energy;
                    add(x, (energy * energy) * (energy * energy) * favour[x], c[x]);
                }
            };
            if (i == 0)
                weigh([=](Index x, float w, float v) { total[x] = w, mixed[x] = w * v, sum[x] = v; });
            else if (i + 1 < count)
                weigh([=](Index x, float w, float v) { total[x] += w, mixed[x] += w * v, sum[x] += v; });
            else
                weigh([=](Index x, float w, float v) {
                    mixed[x] = (mixed[x] + w * v) / (total[x] + w) * of_mix + (sum[x] + v) * of_sum;
                });
        }
        float *out = row(level.out, y);
        expand_row(level.coarse_out, y, rows, size, line,
                   [=](Index x, float base) { out[x] = base + mixed[x]; }, row_or_last(level.out, y + 1));
    }
}

void sensors(const ConstStack &fine, const ConstStack &coarse, const ConstPlane &coarse_out,
             Index brightness_power, double gain, double sum_share, const Plane &out, Index top,
             Index bottom) {
    require(fine.shape(0) > 1 && fine.shape(0) == coarse.shape(0), "two or more planes are needed");
    require_same_size(Layer(fine, 0), out);
    require_same_size(Layer(coarse, 0), coarse_out);
    require_halved(out, coarse_out);
    require_strip(out, top, bottom);
    Rows scratch(5 + Index(fine.shape(0)) * span, width(out), radius);
    sensor_rows({fine, coarse, coarse_out, out, brightness_power, float(gain), float(sum_share)},
                scratch, top, bottom);
}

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
    kernel(module, "sensors", &sensors);
    kernel(module, "quality", &quality<std::uint8_t>);
    kernel(module, "quality", &quality<std::uint16_t>);
    kernel(module, "quality", &quality<float>);
    kernel(module, "add_weighted", &add_weighted);
});

}  // namespace
