// The full-size passes of the multimodal method. methods/tasks/multimodal says why.
#include <nanobind/stl/array.h>

#include "pyramid.hpp"

namespace {

using ConstStack = Array<const float, 3>;
using ConstMask = Array<const std::uint8_t, 2>;
using Mask = Array<std::uint8_t, 2>;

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
    const ConstMask &cold;
    const ConstPlane &rival;
    const Plane &out;
    Index brightness_power;
    float gain, sum_share;
};

constexpr Index span = 5, radius = span / 2;
// Energies are scaled so that their fourth powers stay well within the range of a float.
constexpr float energy_scale = 1e4f, least_energy = energy_scale * 1e-3f / (255 * 255);
// Added to the brightness that weighs a detail, so that black still has a say.
constexpr float least_brightness = 20.f / 255;

template <typename Stack> inline void brightest_row(const Stack &planes, Index y, float *__restrict out) {
    const Index size = Index(planes.shape(2));
    const auto at = [&](Index i) { return row(planes, i) + y * size; };
    const float *a = at(0), *b = at(1);
    for (Index x = 0; x < size; ++x) out[x] = std::max(a[x], b[x]);
    for (Index i = 2; i < Index(planes.shape(0)); ++i) {
        const float *in = at(i);
        for (Index x = 0; x < size; ++x) out[x] = std::max(out[x], in[x]);
    }
}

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
        if (!level.cold.is_valid()) continue;
        const std::uint8_t *cold = row(level.cold, y);
        if (level.rival.is_valid()) std::copy_n(row(level.rival, y), size, sum);
        else brightest_row(level.fine, y, sum);
#pragma omp simd
        for (Index x = 0; x < size; ++x) out[x] += cold[x] * (1.f / 255) * (sum[x] - out[x]);
    }
}

// One level of the result. Where `cold`, if given, is 255, that is `rival`, as for raise_cold.
void blend(const ConstStack &fine, const ConstStack &coarse, const ConstPlane &coarse_out,
           Index brightness_power, double gain, double sum_share, const ConstMask &cold,
           const ConstPlane &rival, const Plane &out, Index top, Index bottom) {
    require(fine.shape(0) > 1 && fine.shape(0) == coarse.shape(0), "two or more planes are needed");
    require_same_size(Layer(fine, 0), out);
    require_same_size(Layer(coarse, 0), coarse_out);
    if (cold.is_valid()) require_same_size(cold, out);
    if (rival.is_valid()) require_same_size(rival, out);
    require_halved(out, coarse_out);
    require_strip(out, top, bottom);
    Rows scratch(5 + Index(fine.shape(0)) * span, width(out), radius);
    sensor_rows({fine, coarse, coarse_out, cold, rival, out, brightness_power, float(gain), float(sum_share)},
                scratch, top, bottom);
}

inline float smoothstep(float x) {
    x = std::min(std::max(x, 0.f), 1.f);
    return x * x * (3 - 2 * x);
}

struct Cold {
    float weight, floor, wholly_below, partly_below, least_gap, gap_slope, most_gap;
};

VECTORISED void cold_rows(const Array<float, 3> &planes, Index index, const ConstPlane &rival,
                          const ConstMask &coverage, Cold cold, bool first, const Mask &mask,
                          Rows &scratch, Index top, Index bottom) {
    const Index size = width(mask);
    float *line = scratch[0], *covered = scratch[1], *share = scratch[2];
    const float steepness = 1 / (cold.partly_below - cold.wholly_below);
    std::fill_n(covered, size, 255.f);
    for (Index y = top; y < bottom; ++y) {
        float *own = row(planes, index) + y * size;
        const float *brightest = line;
        // Of two planes the other will do, since nothing happens where this one is the brighter.
        if (rival.is_valid()) brightest = row(rival, y);
        else if (planes.shape(0) == 2) brightest = row(planes, 1 - index) + y * size;
        else brightest_row(planes, y, line);
        if (coverage.is_valid()) std::copy_n(row(coverage, y), size, covered);
        const Index ahead = y + 1 < bottom ? size : 0;
        const auto visit = [=](Index x) {
            const float value = own[x];
            const float gap = std::min(cold.least_gap + cold.gap_slope * value, cold.most_gap);
            const float outshone = cold.weight * smoothstep((brightest[x] - value) / gap);
            own[x] = value + outshone * std::max(std::min(cold.floor, brightest[x]) - value, 0.f);
            share[x] = outshone * smoothstep((cold.partly_below - value) * steepness) * covered[x];
        };
        along_row(size, visit, [=](Index x) {
            prefetch(own + ahead + x);
            if (brightest != line) prefetch(brightest + ahead + x);
        });
        std::uint8_t *out = row(mask, y);
        if (first) std::fill_n(out, size, 0);
#pragma omp simd
        for (Index x = 0; x < size; ++x) {
            const std::uint8_t earlier = out[x], marked = std::uint8_t(int(share[x] + 0.5f));
            out[x] = marked > earlier ? marked : earlier;
        }
    }
}

// Raises plane `index`, on 0..1, where it is cold and `rival` is brighter; and marks that in `mask`,
// as far as `coverage`, if given. Without a `rival`, the brightest of the planes is that.
void raise_cold(const Array<float, 3> &planes, Index index, const ConstPlane &rival,
                const ConstMask &coverage, const std::array<double, 7> &settings, bool first,
                const Mask &mask, Index top, Index bottom) {
    const auto at = [&](int i) { return float(settings[i]); };
    const Cold cold{at(0), at(1), at(2), at(3), at(4), at(5), at(6)};
    require(planes.shape(0) > 1 && 0 <= index && index < Index(planes.shape(0)), "no such plane");
    require(Index(planes.shape(1)) == height(mask) && Index(planes.shape(2)) == width(mask),
            "arrays differ in size");
    require(0 <= cold.weight && cold.weight <= 1 && cold.wholly_below < cold.partly_below &&
                cold.least_gap > 0,
            "the settings are out of range");
    if (rival.is_valid()) require_same_size(rival, mask);
    if (coverage.is_valid()) require_same_size(coverage, mask);
    require_strip(mask, top, bottom);
    Rows scratch(3, width(mask), 0);
    cold_rows(planes, index, rival, coverage, cold, first, mask, scratch, top, bottom);
}

struct Target {
    float warm_from, warm_to, contrast_from, contrast_to;
};

VECTORISED void lift_run(const float *image, const float *thermal, const float *surround,
                         const float *brightening, Target target, float *out, Index count) {
    const float per_warmth = 1 / (target.warm_to - target.warm_from);
    const float per_contrast = 1 / (target.contrast_to - target.contrast_from);
#pragma omp simd
    for (Index x = 0; x < count; ++x) {
        const float value = thermal[x], wanted = value + brightening[x] * (1 - value);
        out[x] = std::max(wanted - image[x], 0.f) *
                 smoothstep((value - target.warm_from) * per_warmth) *
                 smoothstep((value - surround[x] - target.contrast_from) * per_contrast);
    }
}

// What `image` lacks of `thermal`, taken `brightening` of the way to white, where that is warm and
// warmer than its `surround`.
void target_lift(const ConstPlane &image, const ConstPlane &thermal, const ConstPlane &surround,
                 const ConstPlane &brightening, const std::array<double, 4> &settings,
                 const Plane &out, Index top, Index bottom) {
    require_same_size(out, image, thermal, surround, brightening);
    require_strip(out, top, bottom);
    const auto at = [&](int i) { return float(settings[i]); };
    lift_run(row(image, top), row(thermal, top), row(surround, top), row(brightening, top),
             {at(0), at(1), at(2), at(3)}, row(out, top), (bottom - top) * width(out));
}

Family family("sensors", [](nb::module_ &module) {
    kernel(module, "blend", &blend);
    kernel(module, "raise_cold", &raise_cold);
    kernel(module, "target_lift", &target_lift);
});

}  // namespace
