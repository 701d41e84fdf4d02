// The serial loop of the JPEG damage check.
#include <nanobind/stl/tuple.h>

#include <cstring>

#include "kernel.hpp"

namespace {

using Byte = std::uint8_t;

// A Huffman table, from 16 counts of codes by length and then their symbols.
struct Huffman {
    struct alignas(4) Code { Byte bits, run, size; };  // `bits` includes the value that follows the code
    static constexpr int quick_bits = 10;
    Code quick[1 << quick_bits] = {};
    const Byte *table;

    explicit Huffman(const Byte *table) : table(table) {
        for (int i = 0; i < 1 << quick_bits; ++i) quick[i] = search(i << (16 - quick_bits), quick_bits);
    }
    Code search(int next16, int longest) const {
        for (int length = 1, first = 0, index = 16; length <= longest; ++length) {
            const int count = table[length - 1], rank = (next16 >> (16 - length)) - first;
            if (rank < count && index + rank < 272) {
                const int symbol = table[index + std::max(rank, 0)];
                return {Byte(length + symbol % 16), Byte(symbol / 16), Byte(symbol % 16)};
            }
            index += count;
            first = 2 * (first + count);
        }
        return {};
    }
};

// Steps over the codes of JPEG blocks (ITU-T T.81, annexes F and G) without decoding values.
struct Walker {
    static constexpr Index slack = 512;  // more bytes than a block can take
    const Byte *bytes;
    Index at = 0, empty_blocks = 0;
    bool valid = true;

    // At least the next 57 bits, at the top of a word.
    std::uint64_t peek() const {
        const Byte *p = bytes + (at >> 3);
        const auto four = [](const Byte *q) {
            return std::uint32_t(q[0]) << 24 | q[1] << 16 | q[2] << 8 | q[3];
        };
        return (std::uint64_t(four(p)) << 32 | four(p + 4)) << (at & 7);
    }
    int peek16() const { return int(peek() >> 48); }
    Huffman::Code next(const Huffman &table, std::uint64_t ahead) {
        Huffman::Code code = table.quick[ahead >> (64 - Huffman::quick_bits)];
        if (!code.bits) valid &= (code = table.search(int(ahead >> 48), 16)).bits != 0;
        at += code.bits;
        return code;
    }
    Huffman::Code next(const Huffman &table) { return next(table, peek()); }
    void sequential(const Huffman &table) {
        std::uint64_t ahead = peek();
        for (int k = 1; k < 64; ++k) {
            // A code takes at most 31 bits, so this word also holds the next one, whose look-up
            // then need not wait for a load.
            const std::uint64_t word = peek();
            const auto code = next(table, ahead);
            ahead = word << code.bits;
            if (!code.size && code.run < 15) break;
            if ((k += code.run) > 63) valid &= !code.size;
        }
    }
    // `known` has a bit for each coefficient that earlier scans made non-zero.
    void progressive(const Huffman &table, int k, int last, bool refines, std::uint64_t &known) {
        const auto is_corrected = [&] { return refines && (known >> k & 1); };
        for (; !empty_blocks && k <= last; ++k) {
            const auto code = next(table);
            if (!code.size && code.run < 15) {
                empty_blocks = (1 << code.run) + (peek16() >> (16 - code.run));
                at += code.run;
                break;
            }
            valid &= !refines || code.size <= 1;
            for (int zeros = code.run; k <= last; ++k)
                if (is_corrected()) ++at;
                else if (zeros-- == 0) break;
            if (code.size && (valid &= k <= last)) known |= std::uint64_t(1) << k;
        }
        if (!empty_blocks) return;
        for (; refines && k <= last; ++k) at += is_corrected();
        --empty_blocks;
    }
};

// Walks the scan at `start`: `units` times the `blocks` (each a DC and an AC row of `tables`), with
// a restart marker after every `interval`. `known` is None unless the scan is progressive.
// Gives where the scan ends (-1 if its codes are wrong or run out), how many non-zero bytes it
// leaves unused, and whether it leaves any at all.
std::tuple<Index, Index, bool>
walk_scan(const Array<const Byte, 1> &data, Index start, const Array<const Byte, 2> &tables,
          const Array<const Byte, 2> &blocks, Index units, Index interval, int first, int last,
          bool refines, const Array<std::uint64_t, 1> &known) {
    require(start >= 0 && start <= height(data) && interval > 0, "the scan lies outside the data");
    require(width(tables) == 272 && width(blocks) == 2, "tables or blocks have the wrong shape");
    require(0 <= first && first <= last && last < 64, "a scan has an impossible band");
    require(!known.is_valid() || first == 0 || height(known) >= units, "too few blocks are known");
    for (Index i = 0; i < Index(blocks.size()); ++i)
        require(blocks.data()[i] < height(tables), "a scan names an unknown table");
    std::vector<Huffman> huffman;
    for (Index i = 0; i < height(tables); ++i) huffman.emplace_back(row(tables, i));
    const Byte *in = data.data() + start, *const end = data.data() + height(data);
    std::vector<Byte> plain;
    Index unused = 0;
    bool padded = false;
    for (Index unit = 0, restarts = 0; unit < units; ++restarts) {
        while (restarts && end - in > 2 && in[1] == 0xff) ++in;
        if (restarts && (end - in < 2 || in[1] != 0xd0 + (restarts - 1) % 8)) return {-1, 0, false};
        if (restarts) in += 2;
        for (plain.clear(); in < end; in += 2) {
            const auto *mark = static_cast<const Byte *>(std::memchr(in, 0xff, end - in));
            const bool stuffed = mark && end - mark > 1 && mark[1] == 0;
            plain.insert(plain.end(), in, mark ? mark + stuffed : end);
            in = mark ? mark : end;
            if (!stuffed) break;
        }
        const Index size = Index(plain.size());
        plain.resize(size + Walker::slack);
        Walker walker{plain.data()};
        for (const Index stop = std::min(units, unit + interval); unit < stop; ++unit)
            for (Index b = 0; b < height(blocks); ++b) {
                const Huffman &dc = huffman[row(blocks, b)[0]], &ac = huffman[row(blocks, b)[1]];
                if (first == 0 && refines) ++walker.at;
                else if (first == 0) walker.next(dc);
                if (!known.is_valid()) walker.sequential(ac);
                else if (first > 0) walker.progressive(ac, first, last, refines, known.data()[unit]);
                if (!walker.valid || walker.at > 8 * size) return {-1, 0, false};
            }
        for (Index i = (walker.at + 7) / 8; i < size; ++i) unused += plain[i] != 0;
        padded |= (walker.at + 7) / 8 < size;
    }
    return {in - data.data(), unused, padded};
}

Family family("codecs", [](nb::module_ &module) {
    kernel(module, "walk_scan", &walk_scan);
});

}  // namespace
