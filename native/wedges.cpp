// Between a real image's half spectrum and the spectrum of one curvelet band.
// Both are complex numbers, as rows of two floats.
#include "kernel.hpp"

namespace {

using Runs = Array<const std::int32_t, 2>;
using Weights = Array<const float, 1>;

// Scattering adds halves: to take an image's real part is to average each frequency with its mirror.
template <bool Scatter, Index Step>
VECTORISED void move_run(const float *in, const float *weights, float *__restrict out, Index count) {
    for (Index i = 0; i < count; ++i) {
        if constexpr (Scatter) {
            out[2 * Step * i] += in[2 * i] * weights[i] / 2;
            out[2 * Step * i + 1] += Step * in[2 * i + 1] * weights[i] / 2;
        } else {
            out[2 * i] = in[2 * Step * i] * weights[i];
            out[2 * i + 1] = Step * in[2 * Step * i + 1] * weights[i];
        }
    }
}

// A run (source, place, count) joins band[place + i] to spectrum[source + i] or, where the source
// is negative, to the conjugate of spectrum[~source - i]. The weights follow run after run.
template <bool Scatter>
void move(const ConstPlane &in, const Runs &runs, const Weights &weights, const Plane &out) {
    require(width(in) == 2 && width(out) == 2 && width(runs) == 3, "not complex numbers and runs");
    const Index frequencies = Scatter ? height(out) : height(in), samples = Scatter ? height(in) : height(out);
    if (!Scatter) std::fill_n(out.data(), out.size(), 0.f);
    for (Index r = 0, used = 0; r < height(runs); ++r) {
        const Index source = row(runs, r)[0], place = row(runs, r)[1], count = row(runs, r)[2];
        const Index at = source < 0 ? ~source : source, last = source < 0 ? at - count + 1 : at + count - 1;
        require(count > 0 && std::max(at, last) < frequencies && last >= 0 && place >= 0 &&
                    place + count <= samples && used + count <= height(weights),
                "a run lies outside its arrays");
        const float *from = row(in, Scatter ? place : at);
        float *to = row(out, Scatter ? at : place);
        if (source < 0) move_run<Scatter, -1>(from, weights.data() + used, to, count);
        else move_run<Scatter, 1>(from, weights.data() + used, to, count);
        used += count;
    }
}

Family family("wedges", [](nb::module_ &module) {
    kernel(module, "gather", &move<false>);
    kernel(module, "scatter", &move<true>);
});

}  // namespace
