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
constexpr float least_energy = 1e-3f / (255 * 255), least_brightness = 20.f / 255;

VECTORISED void sensor_rows(const Level &level, Rows &scratch, Index top, Index bottom) {
    const Index count = level.fine.shape(0), rows = height(level.out), size = width(level.out);
    float *line = scratch[0], *__restrict favour = scratch[1], *__restrict most = scratch[2];
    float *__restrict total = scratch[3], *__restrict mixed = scratch[4], *__restrict sum = scratch[5];
    const auto energy = [&](Index i) { return scratch[6 + i]; };
    const auto detail = [&](Index i, Index y) { return scratch[6 + count + i * span + (y + span) % span]; };

    for (Index y = top - 2 * radius; y < bottom; ++y) {
        const Index next = mirror(y + radius, rows);
        for (Index i = 0; i < count; ++i) {
            const float *in = row(Layer(level.fine, i), next);
            float *out = detail(i, y + radius);
            expand_row(Layer(level.coarse, i), next, rows, size, line,
                       [=](Index x, float base) { out[x] = in[x] - base; });
        }
        if (y < top) continue;

        std::fill_n(most, size, 0.f);
        for (Index i = 0; i < count; ++i) {
            const float *a = detail(i, y - 2), *b = detail(i, y - 1), *c = detail(i, y);
            const float *d = detail(i, y + 1), *e = detail(i, y + 2);
            float *out = energy(i);
#pragma omp simd
            for (Index x = 0; x < size; ++x)
                line[x] = a[x] * a[x] + e[x] * e[x] + (b[x] * b[x] + d[x] * d[x]) * 4 + c[x] * c[x] * 6;
            mirror_ends(line, size, radius);
#pragma omp simd
            for (Index x = 0; x < size; ++x) {
                const float *p = line + x;
                out[x] = (p[-2] + p[2] + (p[-1] + p[1]) * 4 + p[0] * 6) * (1.f / 256) + least_energy;
                most[x] = out[x] > most[x] ? out[x] : most[x];
            }
        }
        for (Index x = 0; x < size; ++x) total[x] = mixed[x] = sum[x] = 0;
        for (Index i = 0; i < count; ++i) {
            const float *in = row(Layer(level.fine, i), y), *band = detail(i, y), *own = energy(i);
            for (Index x = 0; x < size; ++x) favour[x] = 1;
            for (Index power = 0; power < level.brightness_power; ++power)
                for (Index x = 0; x < size; ++x) favour[x] *= std::max(in[x], 0.f) + least_brightness;
#pragma omp simd
            for (Index x = 0; x < size; ++x) {
                // The lower limit keeps the powers clear of denormals, which are slow.
                const float ratio = std::max(own[x] / most[x], 1e-4f);
                const float weight = (ratio * ratio) * (ratio * ratio) * favour[x];
                total[x] += weight, mixed[x] += weight * band[x], sum[x] += band[x];
            }
        }
        const float of_mix = level.gain * (1 - level.sum_share), of_sum = level.gain * level.sum_share;
        for (Index x = 0; x < size; ++x) mixed[x] = mixed[x] / total[x] * of_mix + sum[x] * of_sum;
        float *out = row(level.out, y);
        expand_row(level.coarse_out, y, rows, size, line,
                   [=](Index x, float base) { out[x] = base + mixed[x]; });
    }
}

void sensors(const ConstStack &fine, const ConstStack &coarse, const ConstPlane &coarse_out,
             Index brightness_power, double gain, double sum_share, const Plane &out, Index top,
             Index bottom) {
    require(fine.shape(0) > 0 && fine.shape(0) == coarse.shape(0), "stacks differ in depth");
    require_same_size(Layer(fine, 0), out);
    require_same_size(Layer(coarse, 0), coarse_out);
    require_halved(out, coarse_out);
    require_strip(out, top, bottom);
    Rows scratch(6 + Index(fine.shape(0)) * (span + 1), width(out), radius);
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

VECTORISED void quality_rows(const ConstStack &planes, const ConstPlane &luma, const Plane &out,
                             Rows &scratch, Index top, Index bottom) {
    const Index count = planes.shape(0), size = width(out);
    float *__restrict line = scratch[0], *__restrict spread = scratch[1], *__restrict off = scratch[2];
    float *__restrict mean = scratch[3];
    for (Index y = top; y < bottom; ++y) {
        for (Index x = 0; x < size; ++x) mean[x] = off[x] = spread[x] = 0;
        for (Index c = 0; c < count; ++c) {
            const float *in = row(Layer(planes, c), y), share = 1.f / count;
            for (Index x = 0; x < size; ++x) {
                mean[x] += in[x] * share;
                off[x] += std::min((in[x] - 0.5f) * (in[x] - 0.5f), 0.25f) * share;
            }
        }
        for (Index c = 0; c < count; ++c) {
            const float *in = row(Layer(planes, c), y), share = 1.f / count;
            for (Index x = 0; x < size; ++x) spread[x] += (in[x] - mean[x]) * (in[x] - mean[x]) * share;
        }
        const float *above = row(luma, mirror(y - 1, height(out)));
        const float *below = row(luma, mirror(y + 1, height(out)));
        std::copy_n(row(luma, y), size, line);
        mirror_ends(line, size, 1);
        // Grey is as exposed as a colour of three such channels.
        constexpr float sharpness = 3 / (2 * 0.2f * 0.2f), least = 1.f / 255;
        float *__restrict weight = row(out, y);
        for (Index x = 0; x < size; ++x) {
            const float contrast = std::abs(above[x] + below[x] + line[x - 1] + line[x + 1] - 4 * line[x]);
            weight[x] = (contrast + least) * (std::sqrt(spread[x]) + least) * decay(sharpness * off[x]);
        }
    }
}

void quality(const ConstStack &planes, const ConstPlane &luma, const Plane &out, Index top,
             Index bottom) {
    require(planes.shape(0) > 0, "no planes");
    require_same_size(Layer(planes, 0), luma, out);
    require_strip(out, top, bottom);
    Rows scratch(4, width(out), 1);
    quality_rows(planes, luma, out, scratch, top, bottom);
}

VECTORISED void weighted_rows(const ConstPlane &fine, const ConstPlane &coarse,
                              const ConstPlane &weight, bool first, const Plane &sum, Rows &scratch,
                              Index top, Index bottom) {
    for (Index y = top; y < bottom; ++y) {
        float *out = row(sum, y);
        const float *in = row(fine, y), *w = row(weight, y);
        if (first) std::fill_n(out, width(sum), 0.f);
        expand_row(coarse, y, height(sum), width(sum), scratch[0],
                   [=](Index x, float base) { out[x] += (in[x] - base) * w[x]; });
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
    kernel(module, "quality", &quality);
    kernel(module, "add_weighted", &add_weighted);
});

}  // namespace
