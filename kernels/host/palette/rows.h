// Codes a row of cells between two known rows, as in gpucodec/_pages/palette/rows.py.
#pragma once

#include "guesses.h"

namespace gpc::palette {

constexpr int kContextBits = 13, kLeftBit = 5, kFarBit = 12;

// The first odds that a cell is the one above it: a weighted vote of the bits of its context.
inline constexpr auto kFirstOdds = [] {
  constexpr int kWeights[2][kContextBits] = {{2, 6, 2, 0, 2, 7, 3, 0, -1, 1, -1, -1, -1},
                                             {2, 6, 2, 0, 2, 5, 2, 0, 6, 1, -3, -3, 0}};
  constexpr int kNeutral[2] = {6, 7};
  std::array<std::array<Odds, 1 << kContextBits>, 2> odds{};
  for (int linked = 0; linked < 2; ++linked) {
    std::array<int, 1 << kContextBits> votes{-kNeutral[linked]};
    for (unsigned context = 1; context < votes.size(); ++context)
      votes[context] = votes[context & (context - 1)] + kWeights[linked][std::countr_zero(context)];
    for (std::size_t context = 0; context < votes.size(); ++context) {
      const int vote = votes[context];
      odds[linked][context] = {vote * ((1 << 23) / (std::max(vote, -vote) + 2)), 3};
    }
  }
  return odds;
}();

template <class Cell, class Side>
class RowCoder {
 public:
  RowCoder(Side& side, Alphabet alphabet, int longest_row)
      : guesses(side, alphabet),
        side_(side),
        entries_(alphabet.entries),
        stride_(round_up(longest_row, 4 * kBlock)),
        places_(stride_ * sizeof(int)),
        blocks_((stride_ / kBlock + 1) * sizeof(int)),
        others_(stride_ * sizeof(Cell)),
        contexts_(2 * stride_ * sizeof(std::uint16_t)) {
    model_->is_up = kFirstOdds;
    std::ranges::fill(model_->is_third, Odds(-(3 << 21), 3));  // one in eight
  }

  GuessCoder<Side> guesses;
  // The restless cells so far.
  std::int64_t restless = 0;

  // A decoder's row means nothing if its side has ended afterwards. The row's margins are left undefined.
  void code(const Rows<Cell>& rows, bool linked, bool patterns) {
    if constexpr (!Side::kIsEncoder) std::memcpy(rows.own, rows.up, rows.width * sizeof(Cell));
    rows.own[-2] = rows.own[-1] = rows.up[0];
    if constexpr (sizeof(Cell) < 4)
      if (!patterns) return code_plain(rows, linked);
    code_with_patterns(rows);
  }

 private:
  // The odds of a flag that each row has, by the last two such flags.
  struct RowFlag {
    Odds odds[4];
    int history;
  };
  struct Model {
    RowFlag is_clean, has_thirds;
    Odds whole_run[8][12], first_half[4][21], is_third[3 << 10];
    std::array<std::array<Odds, 1 << kContextBits>, 2> is_up;
  };

  bool code_row_flag(RowFlag& flag, bool bit) {
    bit = code_bit(side_, flag.odds[flag.history], bit);
    flag.history = (2 * flag.history + bit) & 3;
    return bit;
  }

  // Gives the places of the restless cells, and notes the blocks that have any.
  template <bool kAlike>
  std::span<const int> find_restless(const Rows<Cell>& rows) {
    int *const first = places_.data<int>(), *last = first, *block = blocks_.data<int>();
    const Cell *const up = rows.up, *const down = rows.down;
    for (int x = 0, width = rows.width; x < width; x += 64) {
      Word bits = 0;
      for (int i = 0; i < 64; i += kBlock)
        bits |= Word{restless_in_block<kAlike>(up + x + i, down + x + i)} << i;
      if (width - x < 64) bits &= (Word{1} << (width - x)) - 1;
      for (int i = 0; i < 64; i += kBlock) *block = x + i, block += (bits >> i & 0xffff) != 0;
      for (; bits; bits &= bits - 1) *last++ = x + std::countr_zero(bits);
    }
    active_blocks_ = {blocks_.data<int>(), block};
    restless += last - first;
    return {first, last};
  }

  void code_with_patterns(const Rows<Cell> rows) {
    int next = 0;
    for (const int x : find_restless<false>(rows)) {
      if (next < x) code_calm<true>(rows, next, x);
      rows.own[x] = guesses.code_by_patterns(rows, x, {});
      next = x + 1;
    }
    code_calm<true>(rows, next, rows.width);
  }

  void code_plain(const Rows<Cell>& rows, bool linked) {
    const std::span<const int> places = find_restless<true>(rows);
    bool clean = true, thirds = false;
    if constexpr (Side::kIsEncoder) {
      int changed = 0;
      for (int x = 0; x < rows.width; ++x) changed += rows.own[x] != rows.up[x];
      describe<false>(rows);
      for (const int x : places) {
        changed -= rows.own[x] != rows.up[x];
        thirds |= (rows.own[x] != rows.up[x]) & (rows.own[x] != others_.data<Cell>()[x]);
      }
      clean = !changed;
    }
    clean = code_row_flag(model_->is_clean, clean);
    if (entries_ != 2 && !places.empty()) thirds = code_row_flag(model_->has_thirds, thirds);
    Odds* const is_up = model_->is_up[linked].data();
    if (thirds) {
      describe<true>(rows);
      code_choices<true>(rows, places, is_up, clean);
    } else {
      if constexpr (!Side::kIsEncoder) describe<false>(rows);
      code_choices<false>(rows, places, is_up, clean);
    }
  }

  // A restless cell is most likely the one above it or one other. This finds that other, and all of the
  // contexts of the cell's two decisions that does not depend on the row itself.
  template <bool kThirds>
  void describe(const Rows<Cell> rows) {
    for (const int x : active_blocks_) {
      const Cell *const up = rows.up + x, *const down = rows.down + x;
      const Cell* const hints[] = {rows.hints[0] + x, rows.hints[1] + x, rows.hints[2] + x};
      Cell others[kBlock];
      std::uint16_t contexts[2][kBlock];
      GPC_BLOCK_LOOP
      for (int i = 0; i < kBlock; ++i) {
        const Cell own_up = up[i];
        const auto first_other = [own_up](Cell a, Cell b) GPC_INLINE_LAMBDA { return a != own_up ? a : b; };
        const Cell other = others[i] = first_other(
            down[i], first_other(up[i + 1], first_other(down[i + 1], first_other(up[i - 1], down[i - 1]))));
        const Cell low = std::min(own_up, other), high = std::max(own_up, other);
        // With thirds, a bit first says that a cell is at most `low`, and is then turned to face `own_up`.
        const auto side = [&](Cell cell, Cell bit) GPC_INLINE_LAMBDA -> Cell {
          return mask_if<Cell>(kThirds ? cell <= low : cell == own_up) & bit;
        };
        const Cell turn = mask_if<Cell>(kThirds && own_up != low);
        const Cell lower =
            (side(down[i - 1], 1) | side(down[i], 2) | side(down[i + 1], 4) | side(down[i + 2], 8) |
             side(up[i - 1], 16) | side(up[i + 1], 64) | side(up[i + 2], 128)) ^
            (turn & 255);
        const Cell upper =
            (side(hints[0][i], 1) | side(hints[0][i + 1], 2) | side(hints[1][i], 4) | side(hints[2][i], 8)) ^
            (turn & 31);
        contexts[0][i] = static_cast<std::uint16_t>(upper << 8 | lower);
        if constexpr (kThirds) {
          const auto third = [&](Cell cell, Cell bit) GPC_INLINE_LAMBDA -> Cell {
            return ~(mask_if<Cell>(cell == low) | mask_if<Cell>(cell == high)) & bit;
          };
          const Cell near = third(down[i - 1], 1) | third(down[i + 1], 2) | third(up[i - 1], 4) |
                            third(up[i + 1], 8) | third(hints[0][i], 16) |
                            (mask_if<Cell>(down[i] == own_up) & 32) | third(down[i + 2], 64) |
                            third(up[i + 2], 64) | third(hints[0][i + 1], 64) | third(hints[1][i], 128) |
                            third(hints[2][i], 128);
          contexts[1][i] = static_cast<std::uint16_t>(std::min<Cell>(high - low, 3) << 8 | near);
        }
      }
      std::memcpy(others_.data<Cell>() + x, others, sizeof others);
      for (int k = 0; k <= kThirds; ++k)
        std::memcpy(contexts_.data<std::uint16_t>() + k * stride_ + x, contexts[k], sizeof contexts[k]);
    }
  }

  template <bool kThirds>
  void code_choices(const Rows<Cell>& rows, std::span<const int> places, Odds* is_up, bool clean) {
    // A decoder works on a copy of its side, which can stay in registers.
    std::conditional_t<Side::kIsEncoder, Side&, Side> side = side_;
    const auto aside = [&](auto work) GPC_INLINE_LAMBDA {
      if constexpr (!Side::kIsEncoder) side_ = side;
      work();
      if constexpr (!Side::kIsEncoder) side = side_;
    };
    Cell* const own = rows.own;
    const Cell* const others = others_.data<Cell>();
    const std::uint16_t *const contexts = contexts_.data<std::uint16_t>(), *const third_contexts =
                                                                               contexts + stride_;
    Odds* const is_third = model_->is_third;
    std::ptrdiff_t next = 0;
    for (const std::ptrdiff_t x : places) {
      if (!clean && next < x)
        aside([&] { code_calm<false>(rows, static_cast<int>(next), static_cast<int>(x)); });
      next = x + 1;
      // A decoder's row starts as a copy of the one above it.
      const Cell truth = own[x], up = Side::kIsEncoder ? rows.up[x] : truth, other = others[x];
      const Cell left = own[x - 1], far = own[x - 2];
      unsigned context = contexts[x];
      if constexpr (kThirds) {
        Odds& odds = is_third[third_contexts[x] * 3 + (left == up) + 2 * (left == other)];
        if (code_bit(side, odds, (truth != up) & (truth != other))) [[unlikely]] {
          aside([&] { own[x] = guesses.code_by_neighbours(rows, static_cast<int>(x), {2, up, other}); });
          continue;
        }
        const Cell low = std::min(up, other);
        context ^= (left <= low) << kLeftBit | (far <= low) << kFarBit;
      } else {
        context ^= (left == up) << kLeftBit | (far == up) << kFarBit;
      }
      const std::uint32_t bit = code_bit_branchless(side, is_up[context], truth == up);
      own[x] = static_cast<Cell>(other ^ ((up ^ other) & (0 - bit)));
    }
    aside([&] {
      if (!clean) code_calm<false>(rows, static_cast<int>(next), rows.width);
    });
  }

  // Codes the cells from `x` to `end`, beside which neither known row changes.
  template <bool kPatterns>
  void code_calm(const Rows<Cell>& rows, int x, int end) {
    for (Cell* const own = rows.own; x < end; ++x) {
      const Cell left = own[x - 1], up = rows.up[x];
      Refused refused;
      if (left == up || left == own[x - 2]) {
        const int kind = number_of(up == left, rows.down[x] == left, rows.hints[0][x] == left);
        const int stop = code_run(own, x, end, kind);
        if (!Side::kIsEncoder && left != up) std::fill(own + x, own + stop, left);
        if ((x = stop) == end) return;
        refused = {1, left, left};
      }
      if (refused.count && entries_ == 2)
        own[x] = left ^ 1;
      else if (kPatterns)
        own[x] = guesses.code_by_patterns(rows, x, refused);
      else
        own[x] = guesses.code_by_neighbours(rows, x, refused);
    }
  }

  // Gives the place of the first cell from `start` that is not the one before it, or `end`.
  GPC_INLINE int code_run(const Cell* own, int start, int end, int kind) {
    int stop = start;
    if constexpr (Side::kIsEncoder) {
      constexpr int kStep = sizeof(Word) / sizeof(Cell);
      while (stop + kStep <= end && load_word(own + stop) == load_word(own + stop - 1)) stop += kStep;
      while (stop < end && own[stop] == own[stop - 1]) ++stop;
    }
    if (code_bit(side_, model_->whole_run[kind][std::min(bits_of(end - start), 11)], stop == end)) return end;
    int low = start, high = end;
    while (high - low > 1) {
      const int middle = (low + high) / 2;
      Odds& odds = model_->first_half[number_of(low == start, high == end)][bits_of(high - low - 1)];
      (code_bit(side_, odds, stop < middle) ? high : low) = middle;
    }
    return low;
  }

  Side& side_;
  int entries_;
  int stride_;
  Scratch places_, blocks_, others_, contexts_;  // of the current row
  std::span<const int> active_blocks_;
  Fresh<Model> model_;
};

}  // namespace gpc::palette
