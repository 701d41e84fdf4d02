// Rules over whole bands. A band is height × width × parts: one part if real, two if complex.
#include "rules.hpp"

#include <cstring>

#include "pyramid.hpp"

namespace {

using ConstBand = Array<const float, 3>;
using Band = Array<float, 3>;
using Source = std::uint16_t;  // The index of a source.
using ConstWinners = Array<const Source, 2>;
using Winners = Array<Source, 2>;

constexpr Source tied = 0xffff;

template <typename... Bands> void require_parts(const ConstBand &band, const Bands &...others) {
    require((band.shape(2) == 1 || band.shape(2) == 2) && ((band.shape(2) == others.shape(2)) && ...),
            "bands must be all real or all complex");
}

// Calls `visit(i, j)` for each float `j` of each coefficient `i` in a run.
template <typename Visit> inline void each(Index parts, Index begin, Index end, Visit visit) {
    if (parts == 1) {
#pragma omp simd
        for (Index i = begin; i < end; ++i) visit(i, i);
    } else {
#pragma omp simd
        for (Index i = begin; i < end; ++i) visit(i, 2 * i), visit(i, 2 * i + 1);
    }
}

VECTORISED void energy_rows(const ConstBand &band, Index radius, const Plane &out,
                            float *__restrict line, Index top, Index bottom) {
    const Index size = width(band);
    for (Index y = top; y < bottom; ++y) {
        float *__restrict result = row(out, y);
        float *sums = radius ? line : result;
        std::fill_n(sums, size, 0.f);
        for (Index i = -radius; i <= radius; ++i) {
            const float *in = row(band, mirror(y + i, height(band)));
            each(band.shape(2), 0, size, [=](Index x, Index j) { sums[x] += in[j] * in[j]; });
        }
        if (!radius) continue;
        mirror_ends(line, size, radius);
        std::copy_n(line - radius, size, result);
        for (Index i = 1 - radius; i < radius; i += 2)
            for (Index x = 0; x < size; ++x) result[x] = result[x] + line[x + i] + line[x + i + 1];
    }
}

// The same sums in the same order, held in registers: for the usual windows.
template <Index parts, Index radius>
VECTORISED void small_energy_rows(const ConstBand &band, const Plane &out, float *line, Index top,
                                  Index bottom) {
    const Index size = width(band);
    for (Index y = top; y < bottom; ++y) {
        const float *in[2 * radius + 1];
        for (Index i = 0; i <= 2 * radius; ++i) in[i] = row(band, mirror(y + i - radius, height(band)));
        const float *next = row_or_last(band, y + radius + 2);
        float *result = row(out, y);
        along_row(size, [&](Index x) {
            float sum = 0;
            for (const float *z : in)
                for (Index j = 0; j < parts; ++j) sum += z[parts * x + j] * z[parts * x + j];
            line[x] = sum;
        }, [&](Index x) { prefetch(next + parts * x), prefetch(next + parts * (x + 8)); });
        mirror_ends(line, size, radius);
        each(1, 0, size, [=](Index x, Index) {
            float sum = line[x - radius];
            for (Index i = 1 - radius; i <= radius; ++i) sum += line[x + i];
            result[x] = sum;
        });
    }
}

void energy(const ConstBand &band, Index window, const Plane &out, Index top, Index bottom) {
    require_same_size(band, out);
    require_parts(band);
    require_strip(out, top, bottom);
    require(window > 0 && window % 2 && window < 1024, "the window must be odd");
    Rows scratch(1, width(band), window / 2);
    const bool real = band.shape(2) == 1;
    if (window == 3)
        return real ? small_energy_rows<1, 1>(band, out, scratch[0], top, bottom)
                    : small_energy_rows<2, 1>(band, out, scratch[0], top, bottom);
    if (window == 5)
        return real ? small_energy_rows<1, 2>(band, out, scratch[0], top, bottom)
                    : small_energy_rows<2, 2>(band, out, scratch[0], top, bottom);
    energy_rows(band, window / 2, out, scratch[0], top, bottom);
}

VECTORISED void take_run(const float *activity, const float *band, const float *best, float *kept,
                         Index parts, Index begin, Index end) {
    each(parts, begin, end,
         [=](Index i, Index j) { kept[j] = stronger(activity[i], band[j], best[i], kept[j]); });
}

void take(const ConstPlane &activity, const ConstBand &band, const ConstPlane &best,
          const Band &kept, Index top, Index bottom) {
    require_same_size(activity, band, best, kept);
    require_parts(band, kept);
    require_strip(kept, top, bottom);
    take_run(activity.data(), band.data(), best.data(), kept.data(), band.shape(2),
             top * width(band), bottom * width(band));
}

VECTORISED void rank_run(const float *activity, Source index, float *__restrict best,
                         Source *__restrict winners, Index count) {
    for (Index i = 0; i < count; ++i) {
        const float a = activity[i], b = best[i];
        const Source held = winners[i];
        winners[i] = a > b ? index : a < b ? held : tied;
        best[i] = a > b ? a : b;
    }
}

void rank(const ConstPlane &activity, Index index, const Plane &best, const Winners &winners,
          Index top, Index bottom) {
    require_same_size(activity, best, winners);
    require_strip(best, top, bottom);
    require(index >= 0 && index < tied, "too many sources");
    rank_run(row(activity, top), Source(index), row(best, top), row(winners, top),
             (bottom - top) * width(best));
}

VECTORISED void match_run(const float *joint, const float *total, const float *sum, float count,
                          float threshold, float *kept, Index parts, Index begin, Index end) {
    each(parts, begin, end, [=](Index i, Index j) {
        const float share = mean_share(joint[i] - total[i], (count - 1) * total[i], threshold);
        kept[j] += share * (sum[j] * (1 / count) - kept[j]);
    });
}

// `joint` is the energy of the sum of the sources, and `total` the sum of their energies.
void match(const ConstPlane &joint, const ConstPlane &total, const ConstBand &sum, Index count,
           double threshold, const Band &kept, Index top, Index bottom) {
    require_same_size(joint, total, sum, kept);
    require_parts(sum, kept);
    require_strip(kept, top, bottom);
    require(count > 0 && threshold < 1, "the threshold must be under 1");
    match_run(joint.data(), total.data(), sum.data(), float(count), float(threshold), kept.data(),
              sum.shape(2), top * width(sum), bottom * width(sum));
}

VECTORISED void match_pair_rows(const ConstPlane &a, const ConstPlane &b, float threshold,
                                const Plane &out, Rows &scratch, Index top, Index bottom) {
    const Index size = width(out);
    float *of_a = scratch[0], *of_b = scratch[1], *of_sum = scratch[2];
    for (Index y = top; y < bottom; ++y) {
        const Index above = mirror(y - 1, height(out)), below = mirror(y + 1, height(out));
        const float *a0 = row(a, above), *a1 = row(a, y), *a2 = row(a, below);
        const float *b0 = row(b, above), *b1 = row(b, y), *b2 = row(b, below);
        const auto squares = [](float p, float q, float r) { return p * p + q * q + r * r; };
        each(1, 0, size, [=](Index x, Index) {
            of_a[x] = squares(a0[x], a1[x], a2[x]);
            of_b[x] = squares(b0[x], b1[x], b2[x]);
            of_sum[x] = squares(a0[x] + b0[x], a1[x] + b1[x], a2[x] + b2[x]);
        });
        for (float *line : {of_a, of_b, of_sum}) mirror_ends(line, size, 1);
        float *result = row(out, y);
        each(1, 0, size, [=](Index x, Index) {
            const auto across = [x](const float *line) { return line[x - 1] + line[x] + line[x + 1]; };
            const float energy_a = across(of_a), energy_b = across(of_b), total = energy_a + energy_b;
            const float kept = stronger(energy_b, b1[x], energy_a, a1[x]);
            const float share = mean_share(across(of_sum) - total, total, threshold);
            result[x] = kept + share * ((a1[x] + b1[x]) * 0.5f - kept);
        });
    }
}

// `energy`, `take` and `match` in one pass, with the same rounding: two real bands, a window of 3.
void match_pair(const ConstPlane &a, const ConstPlane &b, double threshold, const Plane &out,
                Index top, Index bottom) {
    require_same_size(a, b, out);
    require_strip(out, top, bottom);
    require(threshold < 1, "the threshold must be under 1");
    Rows scratch(3, width(out), 1);
    match_pair_rows(a, b, float(threshold), out, scratch, top, bottom);
}

// Votes in `size` windows of a padded block, whose rows lie `stride` apart. The block is taken as
// one long row, as a band's own rows are too short for wide vectors.
VECTORISED void vote_run(const Source *block, Index stride, Index window, Source count, Index size,
                         Source *columns, Source *votes, Source *most, Source *chosen) {
    std::fill_n(most, size, 0);
    for (Source source = 0; source < count; ++source) {
        each(1, 0, size + window - 1, [=](Index x, Index) { columns[x] = block[x] == source; });
        for (const Source *in = block + stride; in < block + window * stride; in += 2 * stride)
            each(1, 0, size + window - 1, [=](Index x, Index) {
                columns[x] += Source(in[x] == source) + Source(in[x + stride] == source);
            });
        std::copy_n(columns, size, votes);
        for (Index i = 1; i < window; i += 2)
            each(1, 0, size, [=](Index x, Index) { votes[x] += columns[x + i] + columns[x + i + 1]; });
        each(1, 0, size, [=](Index x, Index) {
            const Source a = votes[x], b = most[x], held = chosen[x];
            chosen[x] = a > b ? source : a < b ? held : tied;
            most[x] = a > b ? a : b;
        });
    }
    const Source *centre = block + window / 2 * (stride + 1);
    each(1, 0, size, [=](Index x, Index) { chosen[x] |= chosen[x] == centre[x] ? tied : 0; });
}

// The source that won most often in each window; `tied` if none did, or if it won at the centre.
void vote(const ConstWinners &winners, Index count, Index window, const Winners &out, Index top,
          Index bottom) {
    require_same_size(winners, out);
    require_strip(out, top, bottom);
    require(count > 0 && count <= tied, "too many sources");
    require(window > 0 && window % 2 && window < 256, "the window must be odd");
    const Index radius = window / 2, size = width(out), stride = size + 2 * radius;
    const Index rows = std::max<Index>(window, 4096 / stride), area = rows * stride;
    std::vector<Source> block(area + 2 * radius * stride), scratch(4 * area);
    Source *chosen = scratch.data();
    for (Index first = top; first < bottom; first += rows) {
        const Index used = std::min(rows, bottom - first);
        for (Index y = 0; y < used + 2 * radius; ++y) {
            Source *line = block.data() + y * stride + radius;
            std::copy_n(row(winners, mirror(first + y - radius, height(winners))), size, line);
            for (Index i = 1; i <= radius; ++i)
                line[-i] = line[mirror(-i, size)], line[size - 1 + i] = line[mirror(size - 1 + i, size)];
        }
        vote_run(block.data(), stride, window, Source(count), used * stride - 2 * radius,
                 chosen + area, chosen + 2 * area, chosen + 3 * area, chosen);
        for (Index y = 0; y < used; ++y) std::copy_n(chosen + y * stride, size, row(out, first + y));
    }
}

VECTORISED void follow_run(const Source *chosen, Source source, const float *band, float *kept,
                           Index parts, Index begin, Index end) {
    // By bit masks, since a compiler turns a choice between these two into a branch.
    each(parts, begin, end, [=](Index i, Index j) {
        std::uint32_t offered, held;
        std::memcpy(&offered, band + j, 4), std::memcpy(&held, kept + j, 4);
        held ^= (held ^ offered) & -std::uint32_t(chosen[i] == source);
        std::memcpy(kept + j, &held, 4);
    });
}

// Copies the coefficients for which `source` was chosen.
void follow(const ConstWinners &chosen, Index source, const ConstBand &band, const Band &kept,
            Index top, Index bottom) {
    require_same_size(chosen, band, kept);
    require_parts(band, kept);
    require_strip(kept, top, bottom);
    require(source >= 0 && source < tied, "too many sources");
    follow_run(chosen.data(), Source(source), band.data(), kept.data(), band.shape(2),
               top * width(band), bottom * width(band));
}

Family family("rules", [](nb::module_ &module) {
    kernel(module, "energy", &energy);
    kernel(module, "take", &take);
    kernel(module, "rank", &rank);
    kernel(module, "match", &match);
    kernel(module, "match_pair", &match_pair);
    kernel(module, "vote", &vote);
    kernel(module, "follow", &follow);
});

}  // namespace
