// Gradient descent for variational fusion, several steps in one pass over the rows.
#include "kernel.hpp"

namespace {

struct Rates {
    float variation, fidelity, softening;
};

// One step on one row, in place. `down` holds the flux from the row above, then that to `below`.
// `right[-1]` is 0.
VECTORISED void step_row(float *here, const float *below, const float *pull, Rates rates,
                         float *__restrict down, float *__restrict right,
                         float *__restrict change, Index count) {
    const auto flux = [&](Index x, float dx) {
        const float dy = below[x] - here[x];
        const float rate =
            rates.variation / std::sqrt(dx * dx + dy * dy + rates.softening) + rates.fidelity;
        right[x] = rate * dx;
        change[x] = rate * dy - down[x] - pull[x];
        down[x] = rate * dy;
    };
#pragma omp simd
    for (Index x = 0; x < count - 1; ++x) flux(x, here[x + 1] - here[x]);
    flux(count - 1, 0);
    for (Index x = 0; x < count; ++x) here[x] += change[x] + (right[x] - right[x - 1]);
}

// Each step follows one row behind the step before, so that the rows stay in the cache.
void descend(const ConstPlane &in, const ConstPlane &pull, double variation, double fidelity,
             double softening, Index steps, const Plane &out, Index top, Index bottom) {
    require_same_size(in, pull, out);
    require_strip(out, top, bottom);
    require(steps > 0 && in.data() != out.data(), "a step and a separate output are needed");
    const Rates rates{float(variation), float(fidelity), float(softening)};
    const Index count = width(in);
    const Index first = std::max<Index>(top - steps, 0), last = std::min(bottom + steps, height(in));
    // Rows start on cache lines, as a vector that straddles two costs double.
    const Index pitch = count / 16 * 16 + 32;
    std::vector<float> scratch((2 * steps + 4) * pitch);
    float *ring = scratch.data() + 16 - std::uintptr_t(scratch.data()) % 64 / sizeof(float);
    float *down = ring + (steps + 1) * pitch, *change = down + steps * pitch, *right = change + pitch;
    const auto held = [&](Index y) { return ring + y % (steps + 1) * pitch; };
    for (Index front = first; front < bottom + steps; ++front) {
        if (front < last) std::copy_n(row(in, front), count, held(front));
        for (Index step = 0; step < steps; ++step)
            if (const Index y = front - 1 - step; first <= y && y < last)
                step_row(held(y), held(std::min(y + 1, last - 1)), row(pull, y), rates,
                         down + step * pitch, right, change, count);
        if (const Index y = front - steps; y >= top) std::copy_n(held(y), count, row(out, y));
    }
}

Family family("variational", [](nb::module_ &module) { kernel(module, "descend", &descend); });

}  // namespace
