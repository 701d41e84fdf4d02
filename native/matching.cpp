// The inner loop of alignment: moving a preview, and solving the small systems that follow.
#include <limits>

#include <nanobind/stl/array.h>

#include "kernel.hpp"

namespace {

constexpr double INFINITE = std::numeric_limits<double>::infinity();

using Matrix = std::array<double, 9>;

// Written so that they vectorise, and so that NaN becomes no index.
inline float within(float place, float last) {
    const float above = place > 0 ? place : 0;
    return above < last ? above : last;
}
inline float fraction(float part) { return std::abs(part - 0.5f) <= 0.5f ? part : NAN; }

VECTORISED void pull_rows(const ConstPlane &plane, const Matrix &m, const Plane &out) {
    constexpr std::int32_t run = 16;
    const float *in = plane.data();
    const std::int32_t step = std::int32_t(width(plane)), size = std::int32_t(width(out));
    const float last_left = float(step - 2), last_top = float(height(plane) - 2);
    const float du = float(m[0]), dv = float(m[3]), dw = float(m[6]);
    for (Index y = 0; y < height(out); ++y) {
        const float u0 = float(m[1] * y + m[2]), v0 = float(m[4] * y + m[5]), w0 = float(m[7] * y + m[8]);
        for (std::int32_t start = 0; start < size; start += run) {
            std::int32_t offsets[run], scattered = 0;
            float across[run], down[run], found[run];
#pragma omp simd
            for (std::int32_t k = 0; k < run; ++k) {
                const float x = float(start + k), scale = 1 / (w0 + dw * x);
                const float u = (u0 + du * x) * scale, v = (v0 + dv * x) * scale;
                const auto left = std::int32_t(within(u, last_left)), top = std::int32_t(within(v, last_top));
                offsets[k] = top * step + left - k;
                across[k] = fraction(u - float(left)), down[k] = fraction(v - float(top));
            }
            const auto interpolate = [&](std::int32_t k, const float *at) {
                const float upper = at[0] + across[k] * (at[1] - at[0]);
                const float lower = at[step] + across[k] * (at[step + 1] - at[step]);
                found[k] = upper + down[k] * (lower - upper);
            };
            for (std::int32_t k = 0; k < run; ++k) scattered |= offsets[k] ^ offsets[0];
            if (scattered) for (std::int32_t k = 0; k < run; ++k) interpolate(k, in + (offsets[k] + k));
            else {
                // Under a matrix that is nearly a shift, most runs read consecutive values.
                const float *first = in + offsets[0];
#pragma omp simd
                for (std::int32_t k = 0; k < run; ++k) interpolate(k, first + k);
            }
            if (start + run <= size) std::copy_n(found, run, row(out, y) + start);
            else std::copy_n(found, size - start, row(out, y) + start);
        }
    }
}

// Interpolates `plane` where `matrix` puts each pixel of `out`; NaN without four neighbours there.
void pull(const ConstPlane &plane, const Matrix &matrix, const Plane &out) {
    constexpr Index longest = 1 << 24;
    require(plane.size() < std::size_t(1) << 31 && std::max({height(plane), width(plane), width(out)}) < longest,
            "the plane is too large");
    if (height(plane) < 2 || width(plane) < 2) std::fill_n(out.data(), out.size(), NAN);
    else pull_rows(plane, matrix, out);
}

// The terms of `registration.moments`, in order.
enum Term { ONE, MEAN, LAPLACIAN, ACROSS, DOWN, DIFFERENCE, TERMS };
constexpr int FINDINGS = 7;

// Leaves in a Gram matrix what remains of the later terms after regression on `term`.
void regress(double (&gram)[TERMS][TERMS], int term) {
    const double pivot = std::abs(gram[term][term]) + 1e-12;
    for (int i = term + 1; i < TERMS; ++i)
        for (int j = term + 1; j < TERMS; ++j) gram[i][j] -= gram[i][term] * (gram[term][j] / pivot);
}

// How much two planes differ in a cell, for their contrast.
double unlikeness(const float *sums) {
    const auto centred = [&](int i) { return sums[i * TERMS + i] - sums[i] * sums[i] / sums[0]; };
    const double ratio = centred(DIFFERENCE) / (std::abs(centred(MEAN)) + 1e-9f);
    return std::isnan(ratio) ? INFINITE : ratio;
}

// From the moments of each cell in several pairs of planes, takes the pair that is most alike. The
// rows of `out` get its contrast, its difference, its move (x, y), and that move's information
// (xx, xy, yy). `independent` is how many independent values a cell holds.
void solve_cells(const Array<const float, 4> &sums, double independent, const Array<double, 2> &out) {
    require(height(sums) > 0 && sums.shape(2) == TERMS && sums.shape(3) == TERMS &&
                height(out) == FINDINGS && width(out) == width(sums),
            "the cells do not fit");
    for (Index cell = 0; cell < width(sums); ++cell) {
        const float *best = row(sums, 0) + cell * TERMS * TERMS;
        for (Index pair = 1; pair < height(sums); ++pair) {
            const float *other = row(sums, pair) + cell * TERMS * TERMS;
            if (unlikeness(other) < unlikeness(best)) best = other;
        }
        double gram[TERMS][TERMS];
        for (int i = 0; i < TERMS; ++i) std::copy_n(best + i * TERMS, TERMS, gram[i]);
        const bool is_known = std::isfinite(gram[LAPLACIAN][LAPLACIAN] + gram[DIFFERENCE][DIFFERENCE]);
        regress(gram, ONE);
        const double contrast = gram[MEAN][MEAN], difference = gram[DIFFERENCE][DIFFERENCE];
        regress(gram, MEAN);
        regress(gram, LAPLACIAN);
        const double xx = std::max(gram[ACROSS][ACROSS], 0.0), yy = std::max(gram[DOWN][DOWN], 0.0);
        const double most = std::sqrt(xx * yy), xy = std::min(std::max(gram[ACROSS][DOWN], -most), most);
        const double xd = gram[ACROSS][DIFFERENCE], yd = gram[DOWN][DIFFERENCE];
        const double dd = gram[DIFFERENCE][DIFFERENCE];
        // Damped, so that a straight edge does not slide along itself.
        const double ridge = 1e-3 * (xx + yy) + 1e-12, a = xx + ridge, b = yy + ridge;
        const double determinant = a * b - xy * xy;
        const double x = (b * xd - xy * yd) / determinant, y = (a * yd - xy * xd) / determinant;
        // Contrast and blur are first-order terms: the more they explain, the less exact they are.
        const double unexplained = std::max(dd - (x * xd + y * yd) + 0.1 * (difference - dd), 0.0);
        const double noise = unexplained / independent + 1e-9;
        const double found[FINDINGS] = {contrast, difference, x, y, xx / noise, xy / noise, yy / noise};
        for (int k = 0; k < FINDINGS; ++k) row(out, k)[cell] = is_known ? found[k] : 0;
    }
}

constexpr int ENTRIES = 8;
using Points = Array<const double, 2>;

// One round of a robust fit of a matrix that is the identity plus `change` in its first eight
// entries. Writes the normal equations under Cauchy weights, their right side as the last column,
// and returns the median squared misfit, at least `least_spread`.
double normal_equations(const Points &points, const Points &targets, const Array<const double, 3> &weights,
                        const Array<const double, 1> &change, double least_spread,
                        const Array<double, 2> &out) {
    require_same_size(points, targets, weights);
    require(width(points) == 2 && weights.shape(2) == 2 && height(change) == ENTRIES &&
                height(out) == ENTRIES && width(out) == ENTRIES + 1,
            "the matches do not fit");
    const Index count = height(points);
    struct Match {
        double rows[2][ENTRIES + 1], misfit;
    };
    std::vector<Match> matches(count);
    std::vector<double> misfits(count);
    for (Index n = 0; n < count; ++n) {
        const double x = row(points, n)[0], y = row(points, n)[1];
        const double u = row(targets, n)[0], v = row(targets, n)[1];
        const double across[] = {x, y, 1, 0, 0, 0, -u * x, -u * y, u - x};
        const double down[] = {0, 0, 0, x, y, 1, -v * x, -v * y, v - y};
        Match &match = matches[n];
        for (int r = 0; r < 2; ++r) {
            const double *weight = row(weights, n) + 2 * r;
            for (int i = 0; i <= ENTRIES; ++i) match.rows[r][i] = weight[0] * across[i] + weight[1] * down[i];
            double error = -match.rows[r][ENTRIES];
            for (int i = 0; i < ENTRIES; ++i) error += match.rows[r][i] * change.data()[i];
            match.misfit += error * error;
        }
        misfits[n] = std::isnan(match.misfit) ? INFINITE : match.misfit;
    }
    std::nth_element(misfits.begin(), misfits.begin() + count / 2, misfits.end());
    const double spread = count ? std::max(misfits[count / 2], least_spread) : least_spread;
    double sums[ENTRIES][ENTRIES + 1] = {};
    for (const Match &match : matches) {
        const double weight = 1 / (1 + match.misfit / (2 * spread));
        for (const auto &line : match.rows)
            for (int i = 0; i < ENTRIES; ++i)
                for (int j = 0; j <= ENTRIES; ++j) sums[i][j] += weight * line[i] * line[j];
    }
    for (int i = 0; i < ENTRIES; ++i) std::copy_n(sums[i], ENTRIES + 1, row(out, i));
    return spread;
}

Family family("matching", [](nb::module_ &module) {
    kernel(module, "pull", &pull);
    kernel(module, "solve_cells", &solve_cells);
    kernel(module, "normal_equations", &normal_equations);
});

}  // namespace
