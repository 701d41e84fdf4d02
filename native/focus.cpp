// Focus stacking: measure a frame's detail, rate it, and blend the frame in by its rating.
#include <nanobind/stl/array.h>

#include <cstring>

#include "pyramid.hpp"

namespace {

template <typename T> using Pixels = Array<const T, 3>;
using PerChannel = Array<const float, 1>;
using Planes = Array<float, 3>;
using Numbers = std::array<double, 4>;

struct Levels {
    float gain, offset, clip, over_white;

    Levels(const Numbers &n)
        : gain(float(n[0])), offset(float(n[1])), clip(float(n[2])), over_white(float(1 / n[3])) {}
    // Bounded, so that no value beyond the range can overflow what is measured from it.
    float relative(float value) const { return std::min(std::max(0.f, value * over_white), 16.f); }
};

template <typename To, typename From> To bits_as(From value) {
    To result;
    std::memcpy(&result, &value, sizeof result);
    return result;
}

// These two vectorise, unlike the library's, and are good to about 1e-6.
inline float log_of_positive(float x) {
    const auto bits = bits_as<std::int32_t>(x);
    const std::int32_t exponent = (bits - 0x3f3504f3) >> 23;
    const float mantissa = bits_as<float>(bits - exponent * (1 << 23));
    const float t = (mantissa - 1) / (mantissa + 1), u = t * t;
    return float(exponent) * 0.69314718f + t * (2 + u * (0.6666667f + u * (0.4f + u * 0.2857f)));
}

inline float exp_of_negative(float x) {
    const float power = std::max(-40.f, x * 1.44269504f);
    const auto whole = std::int32_t(power - 0.5f);
    const float t = (power - float(whole)) * 0.69314718f;
    const float tail = 0.16666667f + t * (0.04166667f + t * (0.00833333f + t * 0.00138889f));
    return (1 + t * (1 + t * (0.5f + t * tail))) * bits_as<float>((whole + 127) << 23);
}

// No pixel stays brighter than the square ring two pixels out: spots go, lines stay.
inline void trim_row(float *const *r, float *__restrict outer, float *__restrict inner,
                     float *__restrict out, Index size) {
#pragma omp simd
    for (Index x = 0; x < size; ++x) {
        outer[x] = std::max(r[0][x], r[4][x]);
        inner[x] = std::max(std::max(r[1][x], r[3][x]), std::max(r[2][x], outer[x]));
    }
    mirror_ends(outer, size, 2), mirror_ends(inner, size, 2);
    for (Index x = 0; x < size; ++x) {
        const float across = std::max(std::max(outer[x - 1], outer[x + 1]), outer[x]);
        out[x] = std::min(r[2][x], std::max(across, std::max(inner[x - 2], inner[x + 2])));
    }
}

// Adds the squared Laplacian of the rows smoothed by [1 2 1] / 4 each way.
inline void add_detail_row(float *const *r, float share, float *__restrict smooth,
                           float *__restrict curved, float *__restrict out, Index size) {
#pragma omp simd
    for (Index x = 0; x < size; ++x) {
        smooth[x] = r[1][x] + r[3][x] + 2 * r[2][x];
        curved[x] = r[0][x] + r[4][x] - 2 * r[2][x];
    }
    mirror_ends(smooth, size, 2), mirror_ends(curved, size, 1);
    for (Index x = 0; x < size; ++x) {
        const float laplacian = (smooth[x - 2] + smooth[x + 2] - 2 * smooth[x]) +
                                (curved[x - 1] + curved[x + 1] + 2 * curved[x]);
        out[x] += laplacian * laplacian * (share / 256);
    }
}

template <typename T> struct Frame {
    const Pixels<T> &pixels;
    Levels levels;
    const PerChannel &flicker, &weights;

    Index channels() const { return Index(pixels.shape(2)); }

    void check(Index top, Index bottom) const {
        require(channels() > 0 && Index(flicker.size()) == channels() &&
                    Index(weights.size()) == channels(),
                "one gain and one weight per channel are needed");
        require_strip(pixels, top, bottom);
    }
    void check_fits(const Planes &planes) const {
        require(planes.shape(1) == pixels.shape(0) && planes.shape(2) == pixels.shape(1) &&
                    (channels() == 1 || planes.shape(0) == pixels.shape(2)),
                "each channel needs a plane of the frame's size");
    }

    // A channel on the working scale, without flicker. What was clipped stays as bright as it was.
    void load(Index y, Index channel, float *__restrict out) const {
        const float gain = levels.gain, offset = levels.offset, clip = levels.clip;
        const Index size = width(pixels), step = channels();
        const T *in = row(pixels, y) + channel;
        if (step == 1) for (Index x = 0; x < size; ++x) out[x] = in[x] * gain + offset;
        else if (step == 3) for (Index x = 0; x < size; ++x) out[x] = in[3 * x] * gain + offset;
        else for (Index x = 0; x < size; ++x) out[x] = in[step * x] * gain + offset;
        if (const float factor = flicker(channel); factor != 1)
            for (Index x = 0; x < size; ++x) {
                const float matched = std::max(out[x] * factor, clip - 8 * (clip - out[x]));
                out[x] = std::min(matched, std::max(out[x], clip));
            }
    }
};

template <typename T>
VECTORISED void measure_rows(const Frame<T> &frame, const Plane &detail, const Plane &luma,
                             Rows &scratch, Index top, Index bottom) {
    const Index size = width(detail), channels = frame.channels();
    const Levels levels = frame.levels;
    // Each channel keeps its last five rows as loaded, and as trimmed.
    for (Index y = top - 8; y < bottom; ++y) {
        if (y >= top) std::fill_n(row(detail, y), size, 0.f), std::fill_n(row(luma, y), size, 0.f);
        for (Index c = 0; c < channels; ++c) {
            float *loaded[5], *trimmed[5];
            for (Index i = 0; i < 5; ++i) {
                const Index slot = 2 + 10 * c + (y + 10 + i) % 5;
                loaded[i] = scratch[slot], trimmed[i] = scratch[slot + 5];
            }
            float *next = loaded[4];
            frame.load(mirror(y + 4, height(detail)), c, next);
            for (Index x = 0; x < size; ++x) next[x] = levels.relative(next[x]);
            trim_row(loaded, scratch[0], scratch[1], trimmed[4], size);
            if (y < top) continue;
            add_detail_row(trimmed, 1.f / channels, scratch[0], scratch[1], row(detail, y), size);
            const float weight = frame.weights(c), *centre = trimmed[2];
            float *sum = row(luma, y);
            for (Index x = 0; x < size; ++x) sum[x] += weight * centre[x];
        }
    }
}

template <typename T>
void measure(const Pixels<T> &pixels, const Numbers &levels, const PerChannel &flicker,
             const PerChannel &weights, const Plane &detail, const Plane &luma, Index top,
             Index bottom) {
    const Frame<T> frame{pixels, levels, flicker, weights};
    frame.check(top, bottom);
    require_same_size(pixels, detail, luma);
    Rows scratch(2 + 10 * frame.channels(), width(detail), 2);
    measure_rows(frame, detail, luma, scratch, top, bottom);
}

inline auto into(float *out) {
    return [out](Index x, float value) { out[x] = value; };
}

// [1 2 1] / 4 down the three rows, then across.
inline void smooth_row(const float *a, const float *b, const float *c, float *__restrict line,
                       float *__restrict out, Index size) {
    for (Index x = 0; x < size; ++x) line[x] = a[x] + c[x] + 2 * b[x];
    mirror_ends(line, size, 1);
    for (Index x = 0; x < size; ++x) out[x] = (line[x - 1] + line[x + 1] + 2 * line[x]) * 0.0625f;
}

struct Evidence {
    const ConstPlane &detail, &luma, &wider, &bias;
    float power, darkness, toe;
};

VECTORISED void rate_rows(const Evidence &e, const Plane &out, Rows &scratch, Index top,
                          Index bottom) {
    const Index size = width(out);
    const float power = e.power, darkness = e.darkness, toe = e.toe;
    float *detail = scratch[1], *luma = scratch[2], *wider = scratch[3], *bias = scratch[4];
    for (Index y = top; y < bottom; ++y) {
        const Index up = mirror(y - 1, height(out)), down = mirror(y + 1, height(out));
        smooth_row(row(e.detail, up), row(e.detail, y), row(e.detail, down), scratch[0], detail, size);
        smooth_row(row(e.luma, up), row(e.luma, y), row(e.luma, down), scratch[0], luma, size);
        expand_row(e.wider, y, height(out), size, scratch[0], into(wider));
        expand_row(e.bias, y, height(out), size, scratch[0], into(bias));
        float *__restrict rating = row(out, y);
        for (Index x = 0; x < size; ++x)
            rating[x] = power * log_of_positive(detail[x] + wider[x]) + bias[x] -
                        darkness * log_of_positive(luma[x] + toe);
    }
}

void rate(const ConstPlane &detail, const ConstPlane &luma, const ConstPlane &wider,
          const ConstPlane &bias, double power, double darkness, double toe, const Plane &out,
          Index top, Index bottom) {
    require_same_size(out, detail, luma);
    require_halved(out, wider), require_halved(out, bias);
    require_strip(out, top, bottom);
    Rows scratch(5, width(out), 1);
    rate_rows({detail, luma, wider, bias, float(power), float(darkness), float(toe)}, out, scratch,
              top, bottom);
}

// Running means with weights exp(rating). Their sum is kept as a logarithm, which cannot overflow.
inline void share_row(const float *rating, float *log_total, float *share, Index size) {
#pragma omp simd
    for (Index x = 0; x < size; ++x) {
        const float lead = rating[x] - log_total[x], lesser = exp_of_negative(-std::abs(lead));
        share[x] = (lead > 0 ? 1 : lead > -27 ? lesser : 0) / (1 + lesser);
        log_total[x] = std::max(rating[x], log_total[x]) + log_of_positive(1 + lesser);
    }
}

inline void mix_row(const float *values, const float *share, float *__restrict mean, Index size) {
    for (Index x = 0; x < size; ++x) mean[x] += share[x] * (values[x] - mean[x]);
}

struct Blend {
    const ConstPlane &rating, &trimmed_luma;
    const Array<const std::uint8_t, 2> &coverage;
    float index;
    const Plane &log_total, &depth;
    const Planes &image;
};

template <typename T>
VECTORISED void blend_rows(const Frame<T> &frame, const Blend &b, Rows &scratch, Index top,
                           Index bottom) {
    const Index rows = height(b.log_total), size = width(b.log_total), channels = frame.channels();
    const Levels levels = frame.levels;
    float *rating = scratch[1], *spike = scratch[2], *share = scratch[3];
    for (Index y = top; y < bottom; ++y) {
        if (height(b.rating) == rows && width(b.rating) == size)
            std::copy_n(row(b.rating, y), size, rating);
        else expand_row(b.rating, y, rows, size, scratch[0], into(rating));

        std::copy_n(row(b.trimmed_luma, y), size, spike);
        for (Index c = 0; c < channels; ++c) {
            float *values = scratch[4 + c];
            frame.load(y, c, values);
            const float weight = frame.weights(c);
            for (Index x = 0; x < size; ++x) spike[x] -= weight * levels.relative(values[x]);
        }
        // A lone spot of a tenth of white or more loses to equally sharp frames without it.
        for (Index x = 0; x < size; ++x)
            rating[x] -= 6 * spike[x] * spike[x] / (spike[x] * spike[x] + 0.01f);
        if (b.coverage.is_valid()) {
            const std::uint8_t *coverage = row(b.coverage, y);
            for (Index x = 0; x < size; ++x) {
                const float faded = rating[x] + log_of_positive(coverage[x] * (1.f / 255));
                rating[x] = coverage[x] ? faded : -1e30f;
            }
        }

        share_row(rating, row(b.log_total, y), share, size);
        for (Index c = 0; c < Index(b.image.shape(0)); ++c)
            mix_row(scratch[channels == 1 ? 4 : 4 + c], share, row(b.image, c) + y * size, size);
        if (b.depth.is_valid()) {
            std::fill_n(spike, size, b.index);
            mix_row(spike, share, row(b.depth, y), size);
        }
    }
}

template <typename T>
void blend(const Pixels<T> &pixels, const Numbers &levels, const PerChannel &flicker,
           const PerChannel &weights, const ConstPlane &rating, const ConstPlane &trimmed_luma,
           const Array<const std::uint8_t, 2> &coverage, Index index, const Plane &log_total,
           const Plane &depth, const Planes &image, Index top, Index bottom) {
    const Frame<T> frame{pixels, levels, flicker, weights};
    frame.check(top, bottom), frame.check_fits(image);
    require_same_size(pixels, trimmed_luma, log_total);
    if (coverage.is_valid()) require_same_size(pixels, coverage);
    if (depth.is_valid()) require_same_size(pixels, depth);
    if (height(rating) != height(pixels) || width(rating) != width(pixels))
        require_halved(pixels, rating);
    Rows scratch(4 + frame.channels(), width(pixels), 1);
    blend_rows(frame, {rating, trimmed_luma, coverage, float(index), log_total, depth, image},
               scratch, top, bottom);
}

template <typename T>
VECTORISED void both_rows(const Frame<T> &frame, const ConstPlane &rating, const Plane &log_total,
                          const Planes &plain, const Planes &smooth, Rows &scratch, Index top,
                          Index bottom) {
    const Index size = width(rating);
    for (Index y = top; y < bottom; ++y) {
        share_row(row(rating, y), row(log_total, y), scratch[3], size);
        for (Index c = 0; c < Index(plain.shape(0)); ++c) {
            for (Index i = 0; i < 3; ++i)
                frame.load(mirror(y + i - 1, height(rating)), c % frame.channels(), scratch[i]);
            smooth_row(scratch[0], scratch[1], scratch[2], scratch[4], scratch[5], size);
            mix_row(scratch[1], scratch[3], row(plain, c) + y * size, size);
            mix_row(scratch[5], scratch[3], row(smooth, c) + y * size, size);
        }
    }
}

// Blends the frame into `plain`, and the frame smoothed into `smooth`, with the same weights.
template <typename T>
void blend_both(const Pixels<T> &pixels, const Numbers &levels, const PerChannel &flicker,
                const PerChannel &weights, const ConstPlane &rating, const Plane &log_total,
                const Planes &plain, const Planes &smooth, Index top, Index bottom) {
    const Frame<T> frame{pixels, levels, flicker, weights};
    frame.check(top, bottom), frame.check_fits(plain), frame.check_fits(smooth);
    require(plain.shape(0) == smooth.shape(0), "arrays differ in channels");
    require_same_size(pixels, rating, log_total);
    Rows scratch(6, width(pixels), 1);
    both_rows(frame, rating, log_total, plain, smooth, scratch, top, bottom);
}

template <typename T> void define_for(nb::module_ &module) {
    kernel(module, "measure", &measure<T>);
    kernel(module, "blend", &blend<T>);
    kernel(module, "blend_both", &blend_both<T>);
}

Family family("focus", [](nb::module_ &module) {
    define_for<std::uint8_t>(module);
    define_for<std::uint16_t>(module);
    define_for<float>(module);
    kernel(module, "rate", &rate);
});

}  // namespace
