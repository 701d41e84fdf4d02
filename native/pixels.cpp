// Between stored pixels (interleaved, 8-bit, 16-bit or float) and working planes.
#include <nanobind/stl/tuple.h>

#include <cstring>
#include <limits>

#include "kernel.hpp"

namespace {

template <typename T> using Pixels = Array<T, 3>;
using Weights = Array<const float, 1>;
using AnyLayout = nb::ndarray<const float, nb::ndim<3>, nb::device::cpu>;

template <typename T>
VECTORISED void mix_run(const T *in, Index channels, const float *weights, float offset,
                        float *__restrict out, Index count) {
    if (channels == 1) {
        const float gain = weights[0];
        for (Index x = 0; x < count; ++x) out[x] = in[x] * gain + offset;
    } else if (channels == 3) {
        const float r = weights[0], g = weights[1], b = weights[2];
        for (Index x = 0; x < count; ++x)
            out[x] = in[3 * x] * r + in[3 * x + 1] * g + in[3 * x + 2] * b + offset;
    } else {
        std::fill_n(out, count, offset);
        for (Index c = 0; c < channels; ++c)
            if (const float weight = weights[c]; weight != 0)
                for (Index x = 0; x < count; ++x) out[x] += in[channels * x + c] * weight;
    }
}

template <typename T>
void mix(const Pixels<const T> &in, const Weights &weights, double offset, const Plane &out,
         Index top, Index bottom) {
    require_same_size(in, out);
    require_strip(out, top, bottom);
    require(weights.size() == in.shape(2), "one weight per channel is needed");
    mix_run(row(in, top), Index(in.shape(2)), weights.data(), float(offset), row(out, top),
            (bottom - top) * width(out));
}

template <typename T> T quantise(float value) {
    value = value > 0.f ? value : 0.f;
    value = value < 1.f ? value : 1.f;
    if constexpr (std::is_floating_point_v<T>) return value;
    else return T(int(value * float(std::numeric_limits<T>::max()) + 0.5f));
}

template <typename T>
VECTORISED void store_row(const float *in, Index step, Index channel_step, Index channels,
                          T *__restrict out, Index count) {
    if (step == channels && (channel_step == 1 || channels == 1)) {
        for (Index x = 0; x < count * channels; ++x) out[x] = quantise<T>(in[x]);
    } else if (step == 1 && channels == 3) {
        for (Index x = 0; x < count; ++x)
            for (Index c = 0; c < 3; ++c) out[3 * x + c] = quantise<T>(in[c * channel_step + x]);
    } else {
        for (Index c = 0; c < channels; ++c)
            for (Index x = 0; x < count; ++x)
                out[channels * x + c] = quantise<T>(in[c * channel_step + x * step]);
    }
}

template <typename T> void store(const AnyLayout &in, const Pixels<T> &out, Index top, Index bottom) {
    require_same_size(in, out);
    require_strip(out, top, bottom);
    require(in.shape(2) == out.shape(2), "arrays differ in channels");
    for (Index y = top; y < bottom; ++y)
        store_row(row(in, y), in.stride(1), in.stride(2), Index(out.shape(2)), row(out, y),
                  width(out));
}

// Colour that would leave the gamut is desaturated, which keeps the luminance and the hue.
template <typename In, typename Out>
VECTORISED void recolor_run(const float *luma, const In *in, float gain, Out *__restrict out,
                            Index count) {
    // Narrow types are widened in a loop of their own, which vectorises far better.
    constexpr Index block = 256;
    float rgb[3 * block];
    for (Index start = 0; start < count; start += block) {
        const Index size = std::min(block, count - start);
        for (Index i = 0; i < 3 * size; ++i) rgb[i] = in[3 * start + i] * gain;
        for (Index x = 0; x < size; ++x) {
            float r = rgb[3 * x], g = rgb[3 * x + 1], b = rgb[3 * x + 2];
            const float own = 0.299f * r + 0.587f * g + 0.114f * b;
            const float y = quantise<float>(luma[start + x]);
            r -= own, g -= own, b -= own;
            const float up = std::max(std::max(r, g), std::max(b, 1e-9f));
            const float down = -std::min(std::min(r, g), std::min(b, -1e-9f));
            const float fit = std::min(std::min((1 - y) / up, y / down), 1.f);
            rgb[3 * x] = y + fit * r, rgb[3 * x + 1] = y + fit * g, rgb[3 * x + 2] = y + fit * b;
        }
        for (Index i = 0; i < 3 * size; ++i) out[3 * start + i] = quantise<Out>(rgb[i]);
    }
}

template <typename In, typename Out>
void recolor(const ConstPlane &luma, const Pixels<const In> &in, double gain,
             const Pixels<Out> &out, Index top, Index bottom) {
    require_same_size(luma, in, out);
    require_strip(out, top, bottom);
    require(in.shape(2) == 3 && out.shape(2) == 3, "three channels are needed");
    recolor_run(row(luma, top), row(in, top), float(gain), row(out, top),
                (bottom - top) * width(out));
}

// Floats order as sign-and-magnitude integers, which vectorise and put NaN beyond infinity.
std::int32_t ordered(std::int32_t bits) { return bits ^ ((bits >> 31) & 0x7fffffff); }

VECTORISED void extremes_run(const float *in, Index count, std::int32_t *found) {
    std::int32_t low = INT32_MAX, high = INT32_MIN;
    for (Index x = 0; x < count; ++x) {
        std::int32_t bits;
        std::memcpy(&bits, in + x, sizeof bits);
        low = std::min(low, ordered(bits));
        high = std::max(high, ordered(bits));
    }
    found[0] = ordered(low);
    found[1] = ordered(high);
}

std::tuple<float, float> extremes(const Pixels<const float> &in, Index top, Index bottom) {
    require_strip(in, top, bottom);
    std::int32_t bits[2];
    float found[2];
    extremes_run(row(in, top), (bottom - top) * width(in) * Index(in.shape(2)), bits);
    std::memcpy(found, bits, sizeof found);
    return {found[0], found[1]};
}

template <typename T> void define_for(nb::module_ &module) {
    kernel(module, "mix", &mix<T>);
    kernel(module, "store", &store<T>);
    kernel(module, "recolor", &recolor<std::uint8_t, T>);
    kernel(module, "recolor", &recolor<std::uint16_t, T>);
    kernel(module, "recolor", &recolor<float, T>);
}

Family family("pixels", [](nb::module_ &module) {
    define_for<std::uint8_t>(module);
    define_for<std::uint16_t>(module);
    define_for<float>(module);
    kernel(module, "extremes", &extremes);
});

}  // namespace
