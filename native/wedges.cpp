// Between a real image's half spectrum and the spectrum of one curvelet band.
#include "kernel.hpp"

namespace {

// Complex numbers, as rows of two floats.
using Indices = Array<const std::int32_t, 1>;
using Weights = Array<const float, 1>;

// Entry i joins band[places[i]] to spectrum[sources[i]], or to the conjugate of
// spectrum[~sources[i]] where that is negative.
template <typename A, typename B, typename Visit>
void each_entry(const A &spectrum, const Indices &sources, const Indices &places,
                const Weights &weights, const B &band, Visit visit) {
    require(width(spectrum) == 2 && width(band) == 2, "not complex numbers");
    require(sources.size() == weights.size() && places.size() == weights.size(), "tables differ in size");
    const Index count = height(weights), frequencies = height(spectrum), samples = height(band);
    for (Index i = 0; i < count; ++i) {
        const Index source = sources.data()[i], place = places.data()[i];
        const Index at = source < 0 ? ~source : source;
        require(at < frequencies && place >= 0 && place < samples, "an entry lies outside its array");
        const float weight = weights.data()[i];
        visit(spectrum.data() + 2 * at, band.data() + 2 * place, weight, source < 0 ? -weight : weight);
    }
}

void gather(const ConstPlane &spectrum, const Indices &sources, const Indices &places,
            const Weights &weights, const Plane &band) {
    std::fill_n(band.data(), band.size(), 0.f);
    each_entry(spectrum, sources, places, weights, band, [](auto *from, auto *to, float re, float im) {
        to[0] = from[0] * re;
        to[1] = from[1] * im;
    });
}

// Taking the real part of an image halves each frequency and adds its mirror image.
void scatter(const Plane &spectrum, const Indices &sources, const Indices &places,
             const Weights &weights, const ConstPlane &band) {
    each_entry(spectrum, sources, places, weights, band, [](auto *to, auto *from, float re, float im) {
        to[0] += from[0] * (re / 2);
        to[1] += from[1] * (im / 2);
    });
}

Family family("wedges", [](nb::module_ &module) {
    kernel(module, "gather", &gather);
    kernel(module, "scatter", &scatter);
});

}  // namespace
