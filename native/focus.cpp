// Focus stacking: measure a frame's detail, rate it, and blend the frame in by its rating.
#include <nanobind/stl/array.h>

#include <cstring>

#include "pyramid.hpp"

namespace {

template <typename T> using Pixels = Array<const T, 3>;
using PerChannel = Array<const float, 1>;
using Planes = Array<float, 3>;
using Bytes = Array<std::uint8_t, 2>;
using ConstBytes = Array<const std::uint8_t, 2>;
using Numbers = std::array<double, 5>;

// A weight under exp(-7) of the running sum is left out, so most of a long stack needs no mixing.
constexpr float NEGLIGIBLE = -7;
// What the rating of a pixel loses if it is all lone spot.
constexpr float SPOT_PENALTY = 8;

inline float greater(float a, float b) { return a > b ? a : b; }
inline float lesser(float a, float b) { return a < b ? a : b; }

struct Levels {
    float gain, offset, clip, over_white, steady;

    Levels(const Numbers &n)
        : gain(float(n[0])), offset(float(n[1])), clip(float(n[2])), over_white(float(1 / n[3])),
          steady(float(n[4])) {}
    // Bounded, so that no value beyond the range can overflow what is measured from it.
    float relative(float value) const { return std::min(std::max(0.f, value * over_white), 16.f); }
    // With a gain of 1 + `change`, which fades towards the steady level. What was clipped stays.
    float matched(float value, float change) const {
        const float scaled = value + change * lesser(value, greater(0, 2 * (steady - value)));
        return lesser(greater(scaled, clip - 8 * (clip - value)), greater(value, clip));
    }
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

// No pixel stays beyond all of the square ring two pixels out: spots go, lines stay.
inline void trim_row(float *const *r, float *const *lines, float *__restrict out, Index size) {
    float *outer_most = lines[0], *inner_most = lines[1], *outer_least = lines[2], *inner_least = lines[3];
    const float *a = r[0], *b = r[1], *c = r[2], *d = r[3], *e = r[4];
#pragma omp simd
    for (Index x = 0; x < size; ++x) {
        const float most = greater(a[x], e[x]), least = lesser(a[x], e[x]);
        inner_most[x] = greater(greater(b[x], d[x]), greater(c[x], most));
        inner_least[x] = lesser(lesser(b[x], d[x]), lesser(c[x], least));
        outer_most[x] = most, outer_least[x] = least;
    }
    for (Index i = 0; i < 4; ++i) mirror_ends(lines[i], size, 2);
#pragma omp simd
    for (Index x = 0; x < size; ++x) {
        const float most = greater(greater(greater(outer_most[x - 1], outer_most[x + 1]), outer_most[x]),
                                   greater(inner_most[x - 2], inner_most[x + 2]));
        const float least = lesser(lesser(lesser(outer_least[x - 1], outer_least[x + 1]), outer_least[x]),
                                   lesser(inner_least[x - 2], inner_least[x + 2]));
        out[x] = greater(least, lesser(c[x], most));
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
    const PerChannel &flicker;

    Index channels() const { return Index(pixels.shape(2)); }

    void check(Index top, Index bottom) const {
        require(channels() > 0 && Index(flicker.size()) == channels(),
                "one gain per channel is needed");
        require_strip(pixels, top, bottom);
    }
    void check_fits(const Planes &planes) const {
        require(planes.shape(1) == pixels.shape(0) && planes.shape(2) == pixels.shape(1) &&
                    (channels() == 1 || planes.shape(0) == pixels.shape(2)),
                "each channel needs a plane of the frame's size");
    }

    // Part of a row of one channel on the working scale, without flicker.
    void load(Index y, Index channel, Index start, Index size, float *__restrict out) const {
        const Levels own = levels;
        const Index step = channels();
        const T *in = row(pixels, y) + start * step + channel;
        if (step == 1) for (Index x = 0; x < size; ++x) out[x] = in[x] * own.gain + own.offset;
        else if (step == 3) for (Index x = 0; x < size; ++x) out[x] = in[3 * x] * own.gain + own.offset;
        else for (Index x = 0; x < size; ++x) out[x] = in[step * x] * own.gain + own.offset;
        if (const float change = flicker(channel) - 1; change != 0)
            for (Index x = 0; x < size; ++x) out[x] = own.matched(out[x], change);
    }

    // A row of the mean of the channels, which takes the mean of their gains.
    void load_mean(Index y, float *__restrict out) const {
        const Levels own = levels;
        const Index size = width(pixels), step = channels();
        const T *in = row(pixels, y);
        const float gain = own.gain / step;
        float change = 0;
        for (Index c = 0; c < step; ++c) change += (flicker(c) - 1) / step;
        if (step == 3)
            for (Index x = 0; x < size; ++x)
                out[x] = (in[3 * x] + in[3 * x + 1] + in[3 * x + 2]) * gain + own.offset;
        else {
            std::fill_n(out, size, own.offset);
            for (Index c = 0; c < step; ++c)
                for (Index x = 0; x < size; ++x) out[x] += in[step * x + c] * gain;
        }
        if (change != 0) for (Index x = 0; x < size; ++x) out[x] = own.matched(out[x], change);
    }
};

// Burt and Adelson's reduction of the middle one of five rows.
inline void reduce_row(float *const *r, float *__restrict line, float *__restrict out, Index size) {
#pragma omp simd
    for (Index x = 0; x < size; ++x) line[x] = r[0][x] + r[4][x] + 4 * (r[1][x] + r[3][x]) + 6 * r[2][x];
    mirror_ends(line, size, 2);
    for (Index x = 0; x < (size + 1) / 2; ++x) {
        const float *at = line + 2 * x;
        out[x] = (at[-2] + at[2] + 4 * (at[-1] + at[1]) + 6 * at[0]) * (1.f / 256);
    }
}

// Scratch rows from `first`, as the last five rows up to row `y` of some plane.
struct LastFive {
    float *rows[5];

    LastFive(Rows &scratch, Index first, Index y) {
        for (Index i = 0; i < 5; ++i) rows[i] = scratch[first + (y + 15 + i) % 5];
    }
};

template <typename T>
VECTORISED void measure_rows(const Frame<T> &frame, bool halve, const Plane &detail,
                             const Plane &grey, const Bytes &spots, Rows &scratch, Index top,
                             Index bottom) {
    const Index rows = height(frame.pixels), size = width(frame.pixels);
    const Index planes = halve ? 1 : frame.channels();
    const float share = 1.f / planes;
    const Levels levels = frame.levels;
    float *const lines[] = {scratch[0], scratch[1], scratch[2], scratch[3]}, *excess = scratch[4];
    // The rows of the frame that the strip is made from.
    const Index first = halve ? 2 * top - 2 : top, end = halve ? 2 * bottom + 1 : bottom;
    for (Index y = first - 8; y < end; ++y) {
        const LastFive details(scratch, 5, y), greys(scratch, 10, y);
        float *detail_sum = halve || y < first ? details.rows[4] : row(detail, y);
        float *grey_sum = halve || y < first ? greys.rows[4] : row(grey, y);
        for (float *sum : {detail_sum, grey_sum, excess}) std::fill_n(sum, size, 0.f);
        for (Index plane = 0; plane < planes; ++plane) {
            const LastFive loaded(scratch, 15 + 10 * plane, y), trimmed(scratch, 20 + 10 * plane, y);
            float *next = loaded.rows[4];
            if (planes == frame.channels()) frame.load(mirror(y + 4, rows), plane, 0, size, next);
            else frame.load_mean(mirror(y + 4, rows), next);
            for (Index x = 0; x < size; ++x) next[x] = levels.relative(next[x]);
            if (spots.is_valid()) trim_row(loaded.rows, lines, trimmed.rows[4], size);
            else std::copy_n(loaded.rows[2], size, trimmed.rows[4]);
            if (y < first) continue;
            add_detail_row(trimmed.rows, share, lines[0], lines[1], detail_sum, size);
            const float *before = loaded.rows[0], *after = trimmed.rows[2];
#pragma omp simd
            for (Index x = 0; x < size; ++x)
                grey_sum[x] += share * after[x], excess[x] += share * (before[x] - after[x]);
        }
        if (halve && y >= first + 4 && y % 2 == 0) {
            reduce_row(details.rows, lines[0], row(detail, y / 2 - 1), size);
            reduce_row(greys.rows, lines[0], row(grey, y / 2 - 1), size);
        }
        const bool is_own = halve ? y >= 2 * top && y < std::min(2 * bottom, rows) : y >= top;
        if (!is_own || !spots.is_valid()) continue;
        std::uint8_t *__restrict out = row(spots, y);
        for (Index x = 0; x < size; ++x) {
            // A spot of a tenth of white counts half.
            const float square = excess[x] * excess[x];
            out[x] = std::uint8_t(std::int32_t(255 * square / (square + 0.01f) + 0.5f));
        }
    }
}

// Measures each channel and averages the results; or with `halve`, measures the channels' mean and
// reduces the results to half size. The strip is one of the results. With `spots`, lone spots are
// left out of them, and marked there from 0 to 255.
template <typename T>
void measure(const Pixels<T> &pixels, const Numbers &levels, const PerChannel &flicker, bool halve,
             const Plane &detail, const Plane &grey, const Bytes &spots, Index top, Index bottom) {
    const Frame<T> frame{pixels, levels, flicker};
    frame.check(0, 0), require_strip(detail, top, bottom);
    halve ? require_halved(pixels, detail) : require_same_size(pixels, detail);
    require_same_size(detail, grey);
    if (spots.is_valid()) require_same_size(pixels, spots);
    Rows scratch(15 + 10 * (halve ? 1 : frame.channels()), width(pixels), 2);
    measure_rows(frame, halve, detail, grey, spots, scratch, top, bottom);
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

// The first two planes are of the rating's size, and the others of half that.
struct Evidence {
    const ConstPlane &detail, &grey, &wider, &bias, &darkness, &darkest;
    float power, toe, brightest;
};

VECTORISED void rate_rows(const Evidence &e, const Plane &out, Rows &scratch, Index top,
                          Index bottom) {
    const Index size = width(out), rows = height(out);
    const float power = e.power, toe = e.toe, brightest = e.brightest;
    float *detail = scratch[1], *grey = scratch[2], *wider = scratch[3], *bias = scratch[4];
    float *darkness = scratch[5], *darkest = scratch[6];
    for (Index y = top; y < bottom; ++y) {
        const Index up = mirror(y - 1, rows), down = mirror(y + 1, rows);
        smooth_row(row(e.detail, up), row(e.detail, y), row(e.detail, down), scratch[0], detail, size);
        smooth_row(row(e.grey, up), row(e.grey, y), row(e.grey, down), scratch[0], grey, size);
        expand_row(e.wider, y, rows, size, scratch[0], into(wider));
        expand_row(e.bias, y, rows, size, scratch[0], into(bias));
        expand_row(e.darkness, y, rows, size, scratch[0], into(darkness));
        expand_row(e.darkest, y, rows, size, scratch[0], into(darkest));
        float *__restrict rating = row(out, y);
#pragma omp simd
        for (Index x = 0; x < size; ++x) {
            const float ratio = std::min(std::max((grey[x] + toe) / darkest[x], 1.f), brightest);
            rating[x] = power * log_of_positive(detail[x] + wider[x]) + bias[x] -
                        darkness[x] * log_of_positive(ratio);
        }
    }
}

void rate(const ConstPlane &detail, const ConstPlane &grey, const ConstPlane &wider,
          const ConstPlane &bias, const ConstPlane &darkness, const ConstPlane &darkest,
          double power, double toe, double brightest, const Plane &out, Index top,
          Index bottom) {
    require_same_size(out, detail, grey);
    require_halved(out, wider), require_same_size(wider, bias, darkness, darkest);
    require_strip(out, top, bottom);
    Rows scratch(7, width(out), 1);
    rate_rows({detail, grey, wider, bias, darkness, darkest, float(power), float(toe), float(brightest)},
              out, scratch, top, bottom);
}

// Running means with weights exp(rating). Their sum is kept as a logarithm, which cannot overflow.
inline void share_row(const float *rating, float *log_total, float *share, Index size) {
#pragma omp simd
    for (Index x = 0; x < size; ++x) {
        const float lead = rating[x] - log_total[x], ratio = exp_of_negative(-std::abs(lead));
        const float sum = std::max(rating[x], log_total[x]) + log_of_positive(1 + ratio);
        share[x] = (lead > 0 ? 1 : lead > NEGLIGIBLE ? ratio : 0) / (1 + ratio);
        log_total[x] = lead > NEGLIGIBLE ? sum : log_total[x];
    }
}

inline void mix_row(const float *values, const float *share, float *__restrict mean, Index size) {
    for (Index x = 0; x < size; ++x) mean[x] += share[x] * (values[x] - mean[x]);
}

struct Blend {
    const ConstPlane &rating;
    const ConstBytes &spots, &coverage;
    const Plane &log_total;
    const Planes &image;
};

template <typename T>
VECTORISED void blend_rows(const Frame<T> &frame, const Blend &b, Rows &scratch, Index top,
                           Index bottom) {
    constexpr Index run = 128;
    const Index rows = height(b.log_total), columns = width(b.log_total);
    float *share = scratch[2], *values = scratch[3];
    for (Index y = top; y < bottom; ++y) {
        if (height(b.rating) == rows && width(b.rating) == columns)
            std::copy_n(row(b.rating, y), columns, scratch[1]);
        else expand_row(b.rating, y, rows, columns, scratch[0], into(scratch[1]));

        for (Index start = 0; start < columns; start += run) {
            const Index size = std::min(run, columns - start);
            float *__restrict rating = scratch[1] + start, *log_total = row(b.log_total, y) + start;
            int counts = 0;
            for (Index x = 0; x < size; ++x) counts |= rating[x] - log_total[x] > NEGLIGIBLE;
            if (!counts) continue;

            if (b.spots.is_valid()) {
                const std::uint8_t *spots = row(b.spots, y) + start;
                for (Index x = 0; x < size; ++x) rating[x] -= spots[x] * (SPOT_PENALTY / 255);
            }
            if (b.coverage.is_valid()) {
                const std::uint8_t *coverage = row(b.coverage, y) + start;
                std::uint8_t least = 255;
                for (Index x = 0; x < size; ++x) least = std::min(least, coverage[x]);
                for (Index x = 0; least < 255 && x < size; ++x)
                    if (!coverage[x]) rating[x] = -1e30f;
                    else if (coverage[x] < 255) rating[x] += log_of_positive(coverage[x] / 255.f);
            }
            share_row(rating, log_total, share, size);
            for (Index c = 0; c < Index(b.image.shape(0)); ++c) {
                frame.load(y, c % frame.channels(), start, size, values);
                mix_row(values, share, row(b.image, c) + y * columns + start, size);
            }
        }
    }
}

template <typename T>
void blend(const Pixels<T> &pixels, const Numbers &levels, const PerChannel &flicker,
           const ConstPlane &rating, const ConstBytes &spots, const ConstBytes &coverage,
           const Plane &log_total, const Planes &image, Index top, Index bottom) {
    const Frame<T> frame{pixels, levels, flicker};
    frame.check(top, bottom), frame.check_fits(image);
    require_same_size(pixels, log_total);
    if (spots.is_valid()) require_same_size(pixels, spots);
    if (coverage.is_valid()) require_same_size(pixels, coverage);
    if (height(rating) != height(pixels) || width(rating) != width(pixels))
        require_halved(pixels, rating);
    Rows scratch(4, width(pixels), 1);
    blend_rows(frame, {rating, spots, coverage, log_total, image}, scratch, top, bottom);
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
                frame.load(mirror(y + i - 1, height(rating)), c % frame.channels(), 0, size, scratch[i]);
            smooth_row(scratch[0], scratch[1], scratch[2], scratch[4], scratch[5], size);
            mix_row(scratch[1], scratch[3], row(plain, c) + y * size, size);
            mix_row(scratch[5], scratch[3], row(smooth, c) + y * size, size);
        }
    }
}

// Blends the frame into `plain`, and the frame smoothed into `smooth`, with the same weights.
template <typename T>
void blend_both(const Pixels<T> &pixels, const Numbers &levels, const PerChannel &flicker,
                const ConstPlane &rating, const Plane &log_total, const Planes &plain,
                const Planes &smooth, Index top, Index bottom) {
    const Frame<T> frame{pixels, levels, flicker};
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
