// Codes one cell by a series of guesses, as in gpucodec/_pages/palette/guesses.py.
#pragma once

#include "neighbours.h"
#include "strangers.h"

namespace gpc::palette {

// The cells that one is known not to be.
struct Refused {
  int count = 0;
  std::uint32_t first = 0, second = 0;  // both are the same if there is only one

  GPC_INLINE bool has(std::uint32_t cell) const { return count && (cell == first || cell == second); }
};

template <class Side>
class GuessCoder {
  using enum Neighbours::Place;

 public:
  GuessCoder(Side& side, Alphabet alphabet)
      : side_(side), colours_(!alphabet.entries), strangers_(side, alphabet) {}

  // The cells so far that equalled none of their neighbours.
  std::int64_t unlike = 0;

  std::uint32_t code_stranger(std::uint32_t truth, const Neighbours& near) {
    return strangers_.code(truth, near);
  }

  template <class Cell>
  GPC_INLINE Cell code_by_neighbours(const Rows<Cell>& rows, int x, Refused refused) {
    return static_cast<Cell>(offer_neighbours(Neighbours(rows, x), rows.own[x], refused, {}));
  }

  // The hash of a cell's neighbours in the known rows. It decides the cache line of the wide pattern, which
  // can so be fetched while the cells before it are coded.
  template <class Cell>
  GPC_INLINE Word look_ahead(const Rows<Cell>& rows, int x) {
    if (!patterns_) [[unlikely]]
      patterns_.emplace();
    Word hash = mix(0, rows.hints[1][x], rows.hints[2][x]);
    for (const Cell* pair :
         {rows.up + x - 1, rows.up + x + 1, rows.down + x - 1, rows.down + x + 1, rows.hints[0] + x})
      hash = mix(hash, pair[1], pair[0]);
#ifdef __GNUC__
    __builtin_prefetch(&(*patterns_)->wide[hash >> (64 - kWideBits)]);
#endif
    return hash;
  }

  // Offers first what followed the same neighbours before: many of them, and then a few.
  template <class Cell>
  GPC_INLINE Cell code_by_patterns(const Rows<Cell>& rows, int x, Word known, Refused refused) {
    PatternModel& model = **patterns_;
    const Neighbours near(rows, x);
    const Cell truth = rows.own[x];
    Refused tried;
    const auto is_right = [&](Pattern slot, Word hash, int kind) GPC_INLINE_LAMBDA {
      if (slot.check != check_of(hash) || refused.has(slot.cell) || tried.has(slot.cell)) return false;
      const int like = near.likeness(slot.cell);
      if (code_bit(side_, model.is_right[kind][slot.hits][streak_][like],
                   model.is_right_parent[kind][slot.hits][streak_], truth == slot.cell)) {
        if constexpr (Side::kIsEncoder) unlike += !like;
        return true;
      }
      tried = {tried.count + 1, tried.count ? tried.first : slot.cell, slot.cell};
      return false;
    };
    const Word wide_hash = mix(known, rows.own[x - 2], rows.own[x - 1]);
    Pattern& wide = model.wide[known >> (64 - kWideBits) ^ wide_hash >> 61];
    std::uint32_t cell = wide.cell;
    const bool by_wide = is_right(wide, wide_hash, 0);
    if (!by_wide) {
      const Word hash = mix(mix(0, rows.up[x], rows.down[x]), 0, rows.own[x - 1]);
      Pattern& narrow = model.narrow[hash >> (64 - kNarrowBits)];
      cell = is_right(narrow, hash, 1 + tried.count) ? narrow.cell
                                                     : offer_neighbours(near, truth, refused, tried);
      remember(narrow, hash, cell);
    }
    remember(wide, wide_hash, cell);
    streak_ = (2 * streak_ + by_wide) & 3;
    return static_cast<Cell>(cell);
  }

 private:
  static constexpr int kWideBits = 15, kNarrowBits = 13, kMemoryBits = 10;

  // The cell that last followed certain neighbours.
  struct Pattern {
    std::uint32_t cell;
    std::uint16_t check, hits;
  };
  struct PatternModel {
    Odds is_right[3][4][4][256], is_right_parent[3][4][4];
    alignas(64) Pattern wide[1 << kWideBits], narrow[1 << kNarrowBits];
  };
  struct NeighbourModel {
    Odds is_right[2][2][8][4][256], is_right_parent[2][2][8][4], is_any[2][128], is_last[2][4];
    std::uint32_t last_stranger[1 << kMemoryBits];
  };

  GPC_INLINE static std::uint16_t check_of(Word hash) { return static_cast<std::uint16_t>(hash | 1); }

  // A cell that has been right twice survives one mistake.
  GPC_INLINE static void remember(Pattern& slot, Word hash, std::uint32_t cell) {
    const bool known = slot.check == check_of(hash);
    if (known && slot.cell == cell)
      slot.hits += slot.hits < 3;
    else if (known && slot.hits >= 2)
      slot.hits = 1;
    else
      slot = {cell, check_of(hash), 0};
  }

  std::uint32_t offer_neighbours(const Neighbours& near, std::uint32_t truth, Refused refused,
                                 Refused tried) {
    NeighbourModel& model = *neighbours_;
    unsigned closed = 0;
    for (const auto& each : {refused, tried})
      if (each.count) closed |= near.likeness(each.first) | near.likeness(each.second);
    const bool late = refused.count || tried.count;
    const int mood = number_of(strange_, near[kUp] == near[kDown]);
    // Colours that are like no neighbour come in patches, where one decision spares a row of wrong offers.
    if (colours_ && strange_ && closed != 255 &&
        !code_bit(side_, model.is_any[late][near.likeness(near[kUp]) >> 1], near.likeness(truth)))
      closed = 255;
    while (closed != 255) {
      const int place = std::countr_one(closed);
      const unsigned like = near.likeness(near[place]);
      const bool close =
          !colours_ && std::min(near[place] - near[kUp] + 1, near[place] - near[kDown] + 1) <= 2;
      if (code_bit(side_, model.is_right[close][late][place][mood][like],
                   model.is_right_parent[close][late][place][mood], truth == near[place]))
        return strange_ = false, near[place];
      closed |= like;
    }
    ++unlike;
    std::uint32_t& last = model.last_stranger[mix(0, near[kUp], near[kDown]) >> (64 - kMemoryBits)];
    const bool is_new = !near.likeness(last) && !refused.has(last) && !tried.has(last);
    strange_ = !(is_new && code_bit(side_, model.is_last[late][mood], truth == last));
    if (strange_) last = code_stranger(truth, near);
    return last;
  }

  Side& side_;
  bool colours_;
  StrangerCoder<Side> strangers_;
  Fresh<NeighbourModel> neighbours_;
  std::optional<Fresh<PatternModel>> patterns_;
  int streak_ = 0;        // whether the wide pattern gave each of the last two cells
  bool strange_ = false;  // whether the last cell that was offered its neighbours was coded as numbers
};

}  // namespace gpc::palette
