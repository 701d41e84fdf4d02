// Rules over whole bands. A band is height × width × parts: one part if real, two if complex.
#include "rules.hpp"

#include "pyramid.hpp"

namespace {

using ConstBand = Array<const float, 3>;
using Band = Array<float, 3>;
using Winners = Array<std::uint16_t, 2>;

constexpr std::uint16_t tied = 0xffff;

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

void energy(const ConstBand &band, Index window, const Plane &out, Index top, Index bottom) {
    require_same_size(band, out);
    require_parts(band);
    require_strip(out, top, bottom);
    require(window > 0 && window % 2 && window < 1024, "the window must be odd");
    Rows scratch(1, width(band), window / 2);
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

VECTORISED void rank_run(const float *activity, std::uint16_t index, float *__restrict best,
                         std::uint16_t *__restrict winners, Index count) {
    for (Index i = 0; i < count; ++i) {
        const float a = activity[i], b = best[i];
        const std::uint16_t held = winners[i];
        winners[i] = a > b ? index : a < b ? held : tied;
        best[i] = a > b ? a : b;
    }
}

void rank(const ConstPlane &activity, Index index, const Plane &best, const Winners &winners,
          Index top, Index bottom) {
    require_same_size(activity, best, winners);
    require_strip(best, top, bottom);
    require(index >= 0 && index < tied, "too many sources");
    rank_run(row(activity, top), std::uint16_t(index), row(best, top), row(winners, top),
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

Family family("rules", [](nb::module_ &module) {
    kernel(module, "energy", &energy);
    kernel(module, "take", &take);
    kernel(module, "rank", &rank);
    kernel(module, "match", &match);
});

}  // namespace
