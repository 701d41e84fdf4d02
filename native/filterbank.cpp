// Separable two-channel filter banks: one level of the DWT or of the dual-tree transform.
#include <nanobind/stl/vector.h>

#include "kernel.hpp"

namespace {

using Taps = Array<const float, 3>;
using Line = std::vector<float>;

// A weighted sum of rows.
struct Sum {
    std::vector<const float *> rows;
    std::vector<float> weights;

    void add(const float *line, float weight) {
        if (weight == 0) return;
        rows.push_back(line);
        weights.push_back(weight);
    }
    void flush(float *out, Index count);
};

// Adds `terms` rows, at most `Terms`, in one pass whose inner loop is unrolled.
template <Index Terms, bool First>
void sum_pass(const float *const *rows, const float *weights, Index terms, float *__restrict out,
              Index count) {
    if constexpr (Terms > 1)
        if (terms < Terms) return sum_pass<Terms - 1, First>(rows, weights, terms, out, count);
    const float *in[Terms];
    float weight[Terms];
    for (Index k = 0; k < Terms; ++k) in[k] = rows[k], weight[k] = weights[k];
#pragma omp simd
    for (Index x = 0; x < count; ++x) {
        float total = First ? in[0][x] * weight[0] : out[x] + in[0][x] * weight[0];
        for (Index k = 1; k < Terms; ++k) total += in[k][x] * weight[k];
        out[x] = total;
    }
}

VECTORISED void sum_run(const float *const *rows, const float *weights, Index terms, float *out,
                        Index count) {
    if (terms == 0) std::fill_n(out, count, 0.f);
    else sum_pass<8, true>(rows, weights, terms, out, count);
    for (Index k = 8; k < terms; k += 8) sum_pass<8, false>(rows + k, weights + k, terms - k, out, count);
}

void Sum::flush(float *out, Index count) {
    sum_run(rows.data(), weights.data(), Index(rows.size()), out, count);
    rows.clear();
    weights.clear();
}

// Between a row and its `Phases` polyphase parts, which lie `count` apart.
template <Index Phases, bool Split> void shuffle(const float *in, float *__restrict out, Index count) {
    for (Index x = 0; x < count; ++x)
        for (Index p = 0; p < Phases; ++p) {
            if constexpr (Split) out[p * count + x] = in[Phases * x + p];
            else out[Phases * x + p] = in[p * count + x];
        }
}

template <bool Split> VECTORISED void shuffle_run(Index phases, const float *in, float *out, Index count) {
    if (phases == 2) shuffle<2, Split>(in, out, count);
    else shuffle<4, Split>(in, out, count);
}

// out[phases * q + p] = sum over k of taps[channel][p][k] * in[step * q + start + k].
// The input is mirrored up to a multiple of `multiple`, and that again without end.
struct Bank {
    const float *taps;
    Index phases, length, step, start, multiple;

    Bank(const Taps &taps, Index step, Index start, Index multiple)
        : taps(taps.data()), phases(width(taps)), length(Index(taps.shape(2))), step(step),
          start(start), multiple(multiple) {
        const auto fits = [](Index n) { return n == 1 || n == 2 || n == 4; };
        require(height(taps) == 2 && fits(phases) && fits(step) && fits(multiple) && start <= 0 &&
                    -start < length, "not a two-channel filter bank");
    }
    float tap(Index channel, Index phase, Index k) const {
        return taps[(channel * phases + phase) * length + k];
    }
    Index first(Index output) const { return output / phases * step + start; }
    Index source(Index i, Index size) const {
        return mirror_with_edge(mirror_with_edge(i, (size + multiple - 1) / multiple * multiple), size);
    }
};

// Filters along rows. Write a row to `input(slot)`, `prepare` it, then take any `output`.
class Across {
  public:
    Across(const Bank &bank, Index inputs, Index outputs)
        : bank(bank), inputs(inputs), outputs(outputs), groups((outputs - 1) / bank.phases + 1),
          part_length(groups + bank.length / bank.step + 1), parts(groups * bank.phases),
          joined(parts) {
        for (Line &line : lines) line.resize(std::max(part_length * bank.step, inputs - bank.start));
        for (Line &line : split) line.resize(part_length * bank.step);
    }
    float *input(Index slot) { return lines[slot].data() - bank.start; }
    void prepare(Index slot) {
        float *line = input(slot);
        for (Index x = bank.start; x < 0; ++x) line[x] = line[bank.source(x, inputs)];
        for (Index x = inputs; x < part_length * bank.step + bank.start; ++x)
            line[x] = line[bank.source(x, inputs)];
        if (bank.step > 1)
            shuffle_run<true>(bank.step, lines[slot].data(), split[slot].data(), part_length);
    }
    // The sum over channels `from` to `to`, the first applied to slot 0 and the next to slot 1.
    void output(Index from, Index to, float *out) {
        for (Index p = 0; p < bank.phases; ++p) {
            for (Index channel = from; channel <= to; ++channel) {
                const float *in = (bank.step > 1 ? split : lines)[channel - from].data();
                for (Index part = 0; part < bank.step; ++part)
                    for (Index k = part, x = 0; k < bank.length; k += bank.step, ++x)
                        sum.add(in + part * part_length + x, bank.tap(channel, p, k));
            }
            sum.flush(bank.phases > 1 ? parts.data() + p * groups : out, groups);
        }
        if (bank.phases == 1) return;
        const bool whole = groups * bank.phases == outputs;
        shuffle_run<false>(bank.phases, parts.data(), whole ? out : joined.data(), groups);
        if (!whole) std::copy_n(joined.data(), outputs, out);
    }

  private:
    const Bank &bank;
    Index inputs, outputs, groups, part_length;
    Line lines[2], split[2], parts, joined;
    Sum sum;
};

constexpr float root_half = 0.70710678118654752f;

// Each 2x2 block holds one sample of the four trees. Its sums and differences are two complex
// coefficients of opposite slant.
VECTORISED void to_complex(const float *upper, const float *lower, float *__restrict rising,
                           float *__restrict falling, Index count) {
    for (Index x = 0; x < count; x += 2) {
        rising[x] = (upper[x] - lower[x + 1]) * root_half;
        rising[x + 1] = (upper[x + 1] + lower[x]) * root_half;
        falling[x] = (upper[x] + lower[x + 1]) * root_half;
        falling[x + 1] = (upper[x + 1] - lower[x]) * root_half;
    }
}

VECTORISED void from_complex(const float *rising, const float *falling, bool lower,
                             float *__restrict out, Index count) {
    if (!lower)
        for (Index x = 0; x < count; ++x) out[x] = (rising[x] + falling[x]) * root_half;
    else
        for (Index x = 0; x < count; x += 2) {
            out[x] = (rising[x + 1] - falling[x + 1]) * root_half;
            out[x + 1] = (falling[x] - rising[x]) * root_half;
        }
}

// Details are three real bands, or six complex ones seen as floats, with half the rows.
// They run horizontal, diagonal, vertical, and back again for the other slant.
template <typename A> bool is_dual(const A &lowpass, const std::vector<A> &details) {
    const bool dual = details.size() == 6;
    require(dual || details.size() == 3, "three or six detail bands are needed");
    require(lowpass.size() > 0 && !(dual && width(lowpass) % 2), "not the size of a low-pass band");
    for (const A &band : details)
        require(height(band) * (dual + 1) == height(lowpass) && width(band) == width(lowpass),
                "bands differ in size");
    return dual;
}

// The detail band of a vertical and a horizontal channel.
constexpr Index band_of[2][2] = {{-1, 2}, {0, 1}};

// `top` and `bottom` count rows of the detail bands.
void analyse(const ConstPlane &image, const Taps &taps, Index step, Index start, Index multiple,
             const Plane &lowpass, const std::vector<Plane> &details, Index top, Index bottom) {
    const Bank bank(taps, step, start, multiple);
    const bool dual = is_dual(lowpass, details);
    require_strip(details[0], top, bottom);
    require(image.size() > 0, "the image is empty");
    const Index count = width(lowpass);
    Across across(bank, width(image), count);
    Line trees(6 * count);
    Sum sum;
    for (Index y = top << dual; y < bottom << dual; ++y)
        for (Index down = 0; down < 2; ++down) {
            for (Index k = 0; k < bank.length; ++k)
                sum.add(row(image, bank.source(bank.first(y) + k, height(image))),
                        bank.tap(down, y % bank.phases, k));
            sum.flush(across.input(0), width(image));
            across.prepare(0);
            for (Index along = 0; along < 2; ++along) {
                const Index band = band_of[down][along];
                if (band < 0 || !dual) {
                    across.output(along, along, row(band < 0 ? lowpass : details[band], y));
                    continue;
                }
                float *upper = trees.data() + 2 * band * count, *lower = upper + count;
                across.output(along, along, y % 2 ? lower : upper);
                if (y % 2)
                    to_complex(upper, lower, row(details[band], y / 2), row(details[5 - band], y / 2),
                               count);
            }
        }
}

void synthesise(const ConstPlane &lowpass, const std::vector<ConstPlane> &details, const Taps &taps,
                Index step, Index start, const Plane &out, Index top, Index bottom) {
    const Bank bank(taps, step, start, 1);
    const bool dual = is_dual(lowpass, details);
    require_strip(out, top, bottom);
    const Index count = width(lowpass);
    Across across(bank, count, width(out));
    // The last `length` rows of both vertical channels, already filtered along the row.
    Line ring(2 * bank.length * width(out));
    const auto kept = [&](Index down, Index i) {
        return ring.data() + ((i - start) % bank.length * 2 + down) * width(out);
    };
    Sum sum;
    for (Index y = top, next = bank.first(top); y < bottom; ++y) {
        for (; next < bank.first(y) + bank.length; ++next)
            for (Index down = 0; down < 2; ++down) {
                const Index i = bank.source(next, height(lowpass));
                for (Index along = 0; along < 2; ++along) {
                    const Index band = band_of[down][along];
                    if (band < 0 || !dual)
                        std::copy_n(row(band < 0 ? lowpass : details[band], i), count, across.input(along));
                    else
                        from_complex(row(details[band], i / 2), row(details[5 - band], i / 2), i % 2,
                                     across.input(along), count);
                    across.prepare(along);
                }
                across.output(0, 1, kept(down, next));
            }
        for (Index down = 0; down < 2; ++down)
            for (Index k = 0; k < bank.length; ++k)
                sum.add(kept(down, bank.first(y) + k), bank.tap(down, y % bank.phases, k));
        sum.flush(row(out, y), width(out));
    }
}

Family family("filterbank", [](nb::module_ &module) {
    kernel(module, "analyse", &analyse);
    kernel(module, "synthesise", &synthesise);
});

}  // namespace
