// Codes a row of cells between two known rows, as in gpucodec/_pages/palette/rows.py.
#pragma once

#include "block.h"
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
        hashes_(stride_ * sizeof(Word)),
        others_(stride_ * sizeof(Cell)),
        contexts_(2 * stride_ * sizeof(std::uint16_t)) {
    model_->is_up = kFirstOdds;
    std::ranges::fill(model_->is_third, Odds(-(3 << 21), 1));  // one in eight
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
    const std::span<const int> places = find_restless<false>(rows);
    Word* hash = hashes_.data<Word>();
    for (const int x : places) *hash++ = guesses.look_ahead(rows, x);
    hash = hashes_.data<Word>();
    int next = 0;
    for (const int x : places) {
      if (next < x) code_calm<true>(rows, next, x);
      rows.own[x] = guesses.code_by_patterns(rows, x, *hash++, {});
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
    using B = Block<Cell>;
    Cell* const others = others_.data<Cell>();
    std::uint16_t* const contexts[] = {contexts_.data<std::uint16_t>(),
                                       contexts_.data<std::uint16_t>() + stride_};
    for (const int start : active_blocks_) {
      Cell bytes[2][2][kBlock];  // the high and the low byte of each context
      for (int i = 0; i < kBlock; i += B::kLanes) {
        const int x = start + i;
        const auto at = [x](const Cell* row, int offset) GPC_INLINE_LAMBDA { return B(row + x + offset); };
        const Cell *const above = rows.up, *const below = rows.down;
        const auto& [near, second, third] = rows.hints;
        const B up = at(above, 0);
        B other = at(below, -1);
        const auto prefer = [&](B cell) GPC_INLINE_LAMBDA { other = (cell == up).choose(other, cell); };
        prefer(at(above, -1)), prefer(at(below, 1)), prefer(at(above, 1)), prefer(at(below, 0));
        other.store(others + x);
        // With thirds, a bit first says that a cell is at most `low`, and is then turned to face `up`.
        const B none = B::of(0), turn = kThirds ? (up <= other) == none : none;
        const B low = turn.choose(other, up), high = turn.choose(up, other);
        const auto side = [&](const Cell* row, int offset) GPC_INLINE_LAMBDA {
          return kThirds ? at(row, offset) <= low : at(row, offset) == up;
        };
        (B::number_of(side(third, 0), side(second, 0), side(near, 1), side(near, 0)) ^ (turn & B::of(31)))
            .store(bytes[0][0] + i);
        (B::number_of(side(above, 2), side(above, 1), none, side(above, -1), side(below, 2), side(below, 1),
                      side(below, 0), side(below, -1)) ^
         (turn & B::of(255)))
            .store(bytes[0][1] + i);
        if constexpr (kThirds) {
          const auto paired = [&](const Cell* row, int offset) GPC_INLINE_LAMBDA {
            return (at(row, offset) == low) | (at(row, offset) == high);
          };
          (high - low <= B::of(3)).choose(high - low, B::of(3)).store(bytes[1][0] + i);
          B::number_of(paired(second, 0) & paired(third, 0),
                       paired(below, 2) & paired(above, 2) & paired(near, 1), at(below, 0) == up,
                       paired(near, 0), paired(above, 1), paired(above, -1), paired(below, 1),
                       paired(below, -1))
              .store(bytes[1][1] + i);
        }
      }
      for (int k = 0; k <= kThirds; ++k) {
        std::uint16_t joined[kBlock];
        GPC_BLOCK_LOOP
        for (int i = 0; i < kBlock; ++i)
          joined[i] = static_cast<std::uint16_t>(bytes[k][0][i] << 8 | bytes[k][1][i]);
        std::memcpy(contexts[k] + start, joined, sizeof joined);
      }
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
        own[x] = guesses.code_by_patterns(rows, x, guesses.look_ahead(rows, x), refused);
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
  Scratch places_, blocks_, hashes_, others_, contexts_;  // of the current row
  std::span<const int> active_blocks_;
  Fresh<Model> model_;
};

}  // namespace gpc::palette
