// Gradient descent for variational fusion, several steps in one pass over the rows.
#include "kernel.hpp"

namespace {

constexpr Index RUN = 128;

struct Rates {
    float variation, fidelity, softening;
};

// One step on one row, in place. `down` holds the flux from the row above, then that to `below`.
// `here` has room for one value more.
VECTORISED void step_row(float *here, const float *below, const float *pull, Rates rates,
                         float *__restrict down, Index count) {
    alignas(64) float fluxes[16 + RUN], change[RUN];
    float *right = fluxes + 16;
    right[RUN - 1] = 0;
    here[count] = here[count - 1];
    for (Index start = 0; start < count; start += RUN) {
        const Index run = std::min(count - start, RUN);
        right[-1] = right[RUN - 1];
#pragma omp simd
        for (Index x = 0; x < run; ++x) {
            const Index at = start + x;
            const float dx = here[at + 1] - here[at], dy = below[at] - here[at];
            const float rate =
                rates.variation / std::sqrt(dx * dx + dy * dy + rates.softening) + rates.fidelity;
            right[x] = rate * dx;
            change[x] = rate * dy - down[at] - pull[at];
            down[at] = rate * dy;
        }
        for (Index x = 0; x < run; ++x) here[start + x] += change[x] + (right[x] - right[x - 1]);
    }
}

// Each step follows one row behind the step before, so that the rows stay in the cache.
void descend(const ConstPlane &in, const ConstPlane &pull, double variation, double fidelity,
             double softening, Index steps, const Plane &out, Index top, Index bottom) {
    require_same_size(in, pull, out);
    require_strip(out, top, bottom);
    require(steps > 0 && in.data() != out.data(), "a step and a separate output are needed");
    const Rates rates{float(variation), float(fidelity), float(softening)};
    const Index count = width(in), pitch = (count / 16 + 1) * 16;
    const Index first = std::max<Index>(top - steps, 0);
    const Index last = std::min(bottom + steps, height(in));
    // Rows start on cache lines, as a vector that straddles two costs double.
    std::vector<float> scratch((2 * steps + 1) * pitch + 16);
    float *down = scratch.data() + 16 - std::uintptr_t(scratch.data()) % 64 / sizeof(float);
    const auto held = [&](Index y) { return down + (steps + y % (steps + 1)) * pitch; };
    for (Index front = first; front < bottom + steps; ++front) {
        if (front < last) std::copy_n(row(in, front), count, held(front));
        for (Index step = 0; step < steps; ++step)
            if (const Index y = front - 1 - step; first <= y && y < last)
                step_row(held(y), held(std::min(y + 1, last - 1)), row(pull, y), rates,
                         down + step * pitch, count);
        if (const Index y = front - steps; y >= top) std::copy_n(held(y), count, row(out, y));
    }
}

Family family("variational", [](nb::module_ &module) { kernel(module, "descend", &descend); });

}  // namespace
