// Burt and Adelson's reduce and expand, a row at a time, with mirrored borders.
#pragma once

#include "kernel.hpp"

template <typename A, typename B> void require_halved(const A &fine, const B &coarse) {
    require(height(coarse) == (height(fine) + 1) / 2 && width(coarse) == (width(fine) + 1) / 2,
            "the coarse level must be half the fine one, rounded up");
}

// Rows of floats with `margin` spare values on each side, each starting on a cache line.
class Rows {
  public:
    Rows(Index count, Index size, Index margin)
        : lead((margin + 15) / 16 * 16), step((size + 15) / 16 * 16 + 2 * lead),
          values(count * step + 16) {}

    float *operator[](Index i) {
        const Index skip = (-reinterpret_cast<std::uintptr_t>(values.data()) & 63) / sizeof(float);
        return values.data() + skip + i * step + lead;
    }

  private:
    Index lead, step;
    std::vector<float> values;
};

inline void mirror_ends(float *line, Index size, Index margin) {
    for (Index i = 1; i <= margin; ++i) {
        line[-i] = line[mirror(-i, size)];
        line[size - 1 + i] = line[mirror(size - 1 + i, size)];
    }
}

// Calls `emit(x, value)` along row `y` of `coarse` expanded to `rows` × `columns`. `line` is
// scratch with a margin of one. `upcoming` are the full rows that the next call will touch.
template <typename Coarse, typename Emit, typename... Row>
inline void expand_row(const Coarse &coarse, Index y, Index rows, Index columns,
                       float *__restrict line, Emit emit, const Row *...upcoming) {
    const Index size = width(coarse);
    const auto at = [&](Index fine) { return row(coarse, mirror(fine, rows) / 2); };
    if (y % 2) {
        const float *a = at(y - 1), *b = at(y + 1);
        for (Index x = 0; x < size; ++x) line[x] = (a[x] + b[x]) * 0.5f;
    } else {
        const float *a = at(y - 2), *b = at(y), *c = at(y + 2);
        for (Index x = 0; x < size; ++x) line[x] = (a[x] + c[x]) * 0.125f + b[x] * 0.75f;
    }
    line[-1] = line[mirror(-2, columns) / 2];
    line[size] = line[mirror(2 * size, columns) / 2];
    const auto even = [=](Index x) { return (line[x - 1] + line[x + 1]) * 0.125f + line[x] * 0.75f; };
    const Index pairs = columns / 2;
    const float *next = row_or_last(coarse, y / 2 + 2);
    const auto visit = [=](Index x) {
        const float left = even(x), right = (line[x] + line[x + 1]) * 0.5f;
        emit(2 * x, left);
        emit(2 * x + 1, right);
    };
    along_row(pairs, visit, [=](Index x) {
        prefetch(next + x);
        ((prefetch(upcoming + 2 * x), prefetch(upcoming + 2 * x + 16)), ...);
    });
    if (columns % 2) emit(columns - 1, even(pairs));
}
