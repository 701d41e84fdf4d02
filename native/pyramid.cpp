// Laplacian and contrast pyramids, and one level of the fusion of two images in a single pass.
#include "pyramid.hpp"

#include "rules.hpp"

namespace {

VECTORISED void reduce_rows(const ConstPlane &in, const Plane &out, float *__restrict line,
                            Index top, Index bottom) {
    const Index size = width(in), half = width(out);
    for (Index y = top; y < bottom; ++y) {
        const auto at = [&](Index i) { return row(in, mirror(2 * y + i, height(in))); };
        const float *a = at(-2), *b = at(-1), *c = at(0), *d = at(1), *e = at(2);
        const float *f = at(3), *g = at(4);
        along_row(
            size, [=](Index x) { line[x] = a[x] + e[x] + (b[x] + d[x]) * 4 + c[x] * 6; },
            [=](Index x) { prefetch(f + x); });
        mirror_ends(line, size, 2);
        float *result = row(out, y), *next = row_or_last(out, y + 1);
        const auto across = [=](Index x) {
            const float *p = line + 2 * x;
            result[x] = (p[-2] + p[2] + (p[-1] + p[1]) * 4 + p[0] * 6) * (1.f / 256);
        };
        along_row(half, across, [=](Index x) {
            prefetch(g + 2 * x), prefetch(g + 2 * x + 16), prefetch(next + x);
        });
    }
}

void reduce(const ConstPlane &in, const Plane &out, Index top, Index bottom) {
    require_halved(in, out);
    require_strip(out, top, bottom);
    Rows scratch(1, width(in), 2);
    reduce_rows(in, out, scratch[0], top, bottom);
}

// A contrast is a difference over |base| + floor; a floor of zero means plain differences.
template <bool merging, typename... Row>
inline void step_row(const float *in, const ConstPlane &coarse, Index y, Index rows, Index size,
                     float floor, float *line, float *out, const Row *...upcoming) {
    const auto plain = [=](Index x, float base) { out[x] = merging ? base + in[x] : in[x] - base; };
    const auto contrast = [=](Index x, float base) {
        const float unit = std::abs(base) + floor;
        out[x] = merging ? base + in[x] * unit : (in[x] - base) / unit;
    };
    if (floor == 0) expand_row(coarse, y, rows, size, line, plain, upcoming...);
    else expand_row(coarse, y, rows, size, line, contrast, upcoming...);
}

template <bool merging>
VECTORISED void step_rows(const ConstPlane &in, const ConstPlane &coarse, float floor,
                          const Plane &out, Rows &scratch, Index top, Index bottom) {
    for (Index y = top; y < bottom; ++y)
        step_row<merging>(row(in, y), coarse, y, height(in), width(in), floor, scratch[0],
                          row(out, y), row_or_last(in, y + 1), row_or_last(out, y + 1));
}

template <bool merging>
void step(const ConstPlane &in, const ConstPlane &coarse, double floor, const Plane &out,
          Index top, Index bottom) {
    require_same_size(in, out);
    require_halved(in, coarse);
    require_strip(out, top, bottom);
    Rows scratch(1, width(in), 1);
    step_rows<merging>(in, coarse, float(floor), out, scratch, top, bottom);
}

struct Pair {
    const ConstPlane &a, &coarse_a, &b, &coarse_b, &coarse_out;
    const Plane &out;
    float floor, threshold;
    bool clip;
};

// The detail rows that the window spans live in two rings, so no band is ever stored.
template <Index radius>
VECTORISED void pair_rows(const Pair &p, Rows &scratch, Index top, Index bottom) {
    const Index rows = height(p.out), size = width(p.out);
    constexpr Index side = 2 * radius + 1;
    float *line = scratch[0], *fused = scratch[1];
    float *lead = scratch[2], *power = scratch[3], *cross = scratch[4];
    float *ring_a[side], *ring_b[side];
    for (Index i = 0; i < side; ++i) ring_a[i] = scratch[5 + i], ring_b[i] = scratch[5 + side + i];

    for (Index y = top - 2 * radius; y < bottom; ++y) {
        std::rotate(ring_a, ring_a + 1, ring_a + side);
        std::rotate(ring_b, ring_b + 1, ring_b + side);
        const Index next = mirror(y + radius, rows);
        step_row<false>(row(p.a, next), p.coarse_a, next, rows, size, p.floor, line, ring_a[side - 1],
                        row_or_last(p.a, next + 1));
        step_row<false>(row(p.b, next), p.coarse_b, next, rows, size, p.floor, line, ring_b[side - 1],
                        row_or_last(p.b, next + 1));
        if (y < top) continue;

        const auto columns = [&](float *sums, auto term) {
#pragma omp simd
            for (Index x = 0; x < size; ++x) {
                float sum = term(ring_a[0][x], ring_b[0][x]);
                for (Index i = 1; i < side; ++i) sum += term(ring_a[i][x], ring_b[i][x]);
                sums[x] = sum;
            }
            mirror_ends(sums, size, radius);
        };
        const auto window = [&](const float *sums, Index x) {
            float sum = sums[x - radius];
            for (Index i = 1; i < side; ++i) sum += sums[x - radius + i];
            return sum;
        };
        // Only the difference of the energies decides, which halves the sums.
        columns(lead, [](float a, float b) { return a * a - b * b; });
        const float *a = ring_a[radius], *b = ring_b[radius], threshold = p.threshold;
#pragma omp simd
        for (Index x = 0; x < size; ++x) fused[x] = stronger(window(lead, x), a[x], 0, b[x]);
        if (threshold < 1) {
            columns(power, [](float a, float b) { return a * a + b * b; });
            columns(cross, [](float a, float b) { return 2 * a * b; });
#pragma omp simd
            for (Index x = 0; x < size; ++x)
                fused[x] += mean_share(window(cross, x), window(power, x), threshold) *
                            ((a[x] + b[x]) * 0.5f - fused[x]);
        }
        step_row<true>(fused, p.coarse_out, y, rows, size, p.floor, line, row(p.out, y),
                       row_or_last(p.out, y + 1));
        if (float *out = row(p.out, y); p.clip)
            for (Index x = 0; x < size; ++x) out[x] = out[x] > 0 ? (out[x] < 1 ? out[x] : 1.f) : 0.f;
    }
}

void fuse_pair(const ConstPlane &a, const ConstPlane &coarse_a, const ConstPlane &b,
               const ConstPlane &coarse_b, const ConstPlane &coarse_out, double floor,
               Index window, double threshold, bool clip, const Plane &out, Index top,
               Index bottom) {
    require_same_size(a, b, out);
    require_same_size(coarse_a, coarse_b, coarse_out);
    require_halved(a, coarse_a);
    require_strip(out, top, bottom);
    require(window == 1 || window == 3 || window == 5, "the window must be 1, 3 or 5");
    Rows scratch(5 + 2 * window, width(a), window);
    const Pair pair{a, coarse_a, b, coarse_b, coarse_out, out, float(floor), float(threshold), clip};
    if (window == 1) pair_rows<0>(pair, scratch, top, bottom);
    else if (window == 3) pair_rows<1>(pair, scratch, top, bottom);
    else pair_rows<2>(pair, scratch, top, bottom);
}

Family family("pyramid", [](nb::module_ &module) {
    kernel(module, "reduce", &reduce);
    kernel(module, "split", &step<false>);
    kernel(module, "merge", &step<true>);
    kernel(module, "fuse_pair", &fuse_pair);
});

}  // namespace
