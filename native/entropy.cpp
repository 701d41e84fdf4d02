// Von Neumann entropies of the windows of a few fields, with one position in each vector lane.
#include <cstring>

#include "kernel.hpp"

namespace {

constexpr Index LANES = 64, BLOCK = 16;
using Fields = Array<const float, 4>;  // field, group, row, column
using Choice = Array<const std::uint8_t, 2>;
template <int K> using Matrices = float[K][K][LANES];  // upper triangles
struct alignas(64) Block {
    float at[BLOCK];
};

// x ln x to 1e-7, in a form that vectorises.
inline float x_log_x(float x) {
    x = std::max(x, 1e-20f);
    std::int32_t bits;
    std::memcpy(&bits, &x, sizeof bits);
    const std::int32_t exponent = (bits - 0x3f3504f3) >> 23;  // leaves sqrt(1/2)..sqrt(2)
    bits -= exponent * (1 << 23);
    float rest;
    std::memcpy(&rest, &bits, sizeof rest);
    const float z = (rest - 1) / (rest + 1), zz = z * z;
    const float series = z * (2 + zz * (2.f / 3 + zz * (2.f / 5 + zz * (2.f / 7))));
    return x * (float(exponent) * 0.69314718f + series);
}

// One Jacobi rotation, which clears the entry (p, q).
template <int K> void rotate(Matrices<K> &a, int p, int q) {
    alignas(64) float cosine[LANES], sine[LANES];
#pragma omp simd
    for (Index x = 0; x < LANES; ++x) {
        // Entries too small to matter would sink into slow subnormal numbers.
        const float off = std::abs(a[p][q][x]) > 1e-8f ? a[p][q][x] : 0.f;
        const float gap = (a[q][q][x] - a[p][p][x]) / 2;
        const float radius = std::sqrt(gap * gap + off * off + 1e-30f);
        const float tangent = off / (gap + std::copysign(radius, gap));
        cosine[x] = 1 / std::sqrt(1 + tangent * tangent);
        sine[x] = tangent * cosine[x];
        a[p][p][x] -= tangent * off;
        a[q][q][x] += tangent * off;
        a[p][q][x] = 0;
    }
    for (int r = 0; r < K; ++r) {
        if (r == p || r == q) continue;
        float *u = a[std::min(r, p)][std::max(r, p)], *v = a[std::min(r, q)][std::max(r, q)];
#pragma omp simd
        for (Index x = 0; x < LANES; ++x) {
            const float turned = cosine[x] * u[x] - sine[x] * v[x];
            v[x] = sine[x] * u[x] + cosine[x] * v[x];
            u[x] = turned;
        }
    }
}

template <int K> void entropies(Matrices<K> &a, float *out, Index count) {
    constexpr int sweeps = K == 2 ? 1 : K == 3 ? 3 : 4;  // enough for 1e-4 nats
    for (int sweep = 0; sweep < sweeps; ++sweep)
        for (int p = 0; p < K; ++p)
            for (int q = p + 1; q < K; ++q) rotate<K>(a, p, q);
    std::fill_n(out, count, 0.f);
    for (int p = 0; p < K; ++p)
        for (Index x = 0; x < count; ++x) out[x] -= x_log_x(a[p][p][x]);
}

// From sums of products to correlations over K. A flat field is correlated with nothing.
template <int K>
void correlate(Matrices<K> &a, const float (&sums)[K][LANES], float area, float flat) {
    float scale[K][LANES];
    for (int j = 0; j < K; ++j)
        for (Index x = 0; x < LANES; ++x) {
            const float spread = a[j][j][x] - sums[j][x] * sums[j][x] / area;
            const float least = std::max(area * flat * flat, 2e-6f * a[j][j][x]);  // or rounding
            scale[j][x] = spread > least ? 1 / std::sqrt(K * spread) : 0.f;
            a[j][j][x] = 1.f / K;
        }
    for (int j = 0; j < K; ++j)
        for (int k = j + 1; k < K; ++k)
            for (Index x = 0; x < LANES; ++x)
                a[j][k][x] =
                    (a[j][k][x] - sums[j][x] * sums[k][x] / area) * scale[j][x] * scale[k][x];
}

// From sums over unit vectors of zero mean to their density. Null vectors count as isotropic.
template <int K> void densify(Matrices<K> &a, float area) {
    float missing[LANES];
    std::fill_n(missing, LANES, area);
    for (int j = 0; j < K; ++j)
        for (Index x = 0; x < LANES; ++x) missing[x] -= a[j][j][x];
    for (int j = 0; j < K; ++j)
        for (int k = j; k < K; ++k)
            for (Index x = 0; x < LANES; ++x)
                a[j][k][x] = (a[j][k][x] + missing[x] * (((j == k) - 1.f / K) / (K - 1))) / area;
}

// Direct sums: running ones would round differently in every strip and tile.
template <Index N, typename Term> void sum_blocks(Index terms, Index start, Block *out, Term term) {
    Block sums[N] = {};
    for (Index t = 0; t < terms; ++t)
        for (Index n = 0; n < N; ++n)
#pragma omp simd
            for (Index x = 0; x < BLOCK; ++x) sums[n].at[x] += term(t, (start + n) * BLOCK + x);
    std::copy_n(sums, N, out + start);
}

template <typename Term> const float *sum_terms(Index terms, std::vector<Block> &out, Term term) {
    Index start = 0;
    for (; start + 4 <= Index(out.size()); start += 4)
        sum_blocks<4>(terms, start, out.data(), term);
    for (; start < Index(out.size()); ++start) sum_blocks<1>(terms, start, out.data(), term);
    return reinterpret_cast<const float *>(out.data());
}

// The windows of LANES positions of a row, `stride` apart.
struct Run {
    Index window, stride, span;
    std::vector<Block> patch, columns, boxes;
    float picked[LANES];

    Run(Index fields, Index window, Index stride)
        : window(window), stride(stride),
          span(LANES * stride + (window + BLOCK - 2) / BLOCK * BLOCK),
          patch(fields * window * span / BLOCK), columns(span / BLOCK),
          boxes(LANES * stride / BLOCK) {}

    const float *load(const Fields &in, Index field, Index group, Index y, Index x) {
        const Index rows = Index(in.shape(2)), count = Index(in.shape(3));
        const Index top = y * stride + stride / 2 - window / 2;
        const Index left = x * stride + stride / 2 - window / 2;
        const Index from = std::clamp<Index>(-left, 0, span);
        const Index to = std::clamp(count - left, from, span);
        const Index needed = std::min(span, to + window + stride);
        float *first = reinterpret_cast<float *>(patch.data()) + field * window * span;
        for (Index t = 0; t < window; ++t) {
            const float *line =
                row(in, field) + (group * rows + mirror_with_edge(top + t, rows)) * count;
            float *copy = first + t * span;
            for (Index i = 0; i < from; ++i) copy[i] = line[mirror_with_edge(left + i, count)];
            for (Index i = from; i < to; ++i) copy[i] = line[left + i];
            for (Index i = to; i < needed; ++i) copy[i] = line[mirror_with_edge(left + i, count)];
        }
        return first;
    }

    template <typename Value> const float *box(Value value) {
        const float *down =
            sum_terms(window, columns, [&](Index t, Index x) { return value(t * span + x); });
        const float *sums = sum_terms(window, boxes, [&](Index t, Index x) { return down[x + t]; });
        if (stride == 1) return sums;
        for (Index x = 0; x < LANES; ++x) picked[x] = sums[x * stride];
        return picked;
    }
};

template <int K>
VECTORISED void entropy_run(const Fields &in, const std::uint8_t *choice, float flat, Run &run,
                            Index y, Index left, float *out, Index count) {
    alignas(64) Matrices<K> a = {};
    alignas(64) float sums[K][LANES] = {};
    for (Index group = 0; group < Index(in.shape(1)); ++group) {
        std::int32_t wanted[LANES] = {}, any = 0;
        for (Index x = 0; x < count; ++x) any |= wanted[x] = !choice || choice[x] == group;
        if (!any) continue;
        const auto keep = [&](float *kept, const float *found) {
            for (Index x = 0; x < LANES; ++x) kept[x] = wanted[x] ? found[x] : kept[x];
        };
        const float *fields[K];
        for (int k = 0; k < K; ++k) {
            const float *v = fields[k] = run.load(in, k, group, y, left);
            if (flat > 0) keep(sums[k], run.box([v](Index i) { return v[i]; }));
            for (int j = 0; j <= k; ++j)
                keep(a[j][k], run.box([u = fields[j], v](Index i) { return u[i] * v[i]; }));
        }
    }
    const float area = float(run.window * run.window);
    flat > 0 ? correlate<K>(a, sums, area, flat) : densify<K>(a, area);
    entropies<K>(a, out, count);
}

VECTORISED void energy_run(const Fields &in, Index field, Run &run, Index y, Index left, float *out,
                           Index count) {
    const float *v = run.load(in, field, 0, y, left);
    const float *sums = run.box([v](Index i) { return v[i] * v[i]; });
    for (Index x = 0; x < count; ++x) out[x] = sums[x] / float(run.window * run.window);
}

// Calls work(run, y, left, count) for each run of a strip of the output.
template <typename Work>
void over_runs(const Fields &in, Index window, Index stride, Index rows, Index columns, Index top,
               Index bottom, Work work) {
    require(window > 0 && stride > 0 && in.size() > 0, "the window or the fields are empty");
    require(rows == (Index(in.shape(2)) + stride - 1) / stride &&
                columns == (Index(in.shape(3)) + stride - 1) / stride,
            "arrays differ in size");
    require(0 <= top && top <= bottom && bottom <= rows, "the strip lies outside the array");
    Run run(height(in), window, stride);
    for (Index y = top; y < bottom; ++y)
        for (Index left = 0; left < columns; left += LANES)
            work(run, y, left, std::min(LANES, columns - left));
}

// `choice` names the group of each position. With `flat` at 0 the fields form unit vectors;
// otherwise they are correlated, and one that deviates by no more than `flat` is flat.
void window_entropy(const Choice &choice, double flat, const Fields &in, Index window, Index stride,
                    const Plane &out, Index top, Index bottom) {
    const Index fields = height(in);
    require(fields == 2 || fields == 3 || fields == 6, "there must be 2, 3 or 6 fields");
    if (choice.is_valid()) require_same_size(choice, out);
    const auto work = fields == 2 ? entropy_run<2> : fields == 3 ? entropy_run<3> : entropy_run<6>;
    over_runs(in, window, stride, height(out), width(out), top, bottom,
              [&](Run &run, Index y, Index left, Index count) {
                  work(in, choice.is_valid() ? row(choice, y) + left : nullptr, float(flat), run, y,
                       left, row(out, y) + left, count);
              });
}

// The mean square of each field's first group.
void window_energy(const Fields &in, Index window, Index stride, const Array<float, 3> &out,
                   Index top, Index bottom) {
    require(height(in) == height(out), "one output per field is needed");
    const Index columns = Index(out.shape(2));
    over_runs(in, window, stride, Index(out.shape(1)), columns, top, bottom,
              [&](Run &run, Index y, Index left, Index count) {
                  for (Index k = 0; k < height(in); ++k)
                      energy_run(in, k, run, y, left, row(out, k) + y * columns + left, count);
              });
}

Family family("entropy", [](nb::module_ &module) {
    kernel(module, "window_entropy", &window_entropy);
    kernel(module, "window_energy", &window_energy);
});

}  // namespace
