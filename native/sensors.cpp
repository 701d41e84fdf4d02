// The pyramid blend of the multimodal method.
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

void blend(const ConstStack &fine, const ConstStack &coarse, const ConstPlane &coarse_out,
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

Family family("sensors", [](nb::module_ &module) {
    kernel(module, "blend", &blend);
});

}  // namespace
