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
  GuessCoder(Side& side, Alphabet alphabet) : side_(side), strangers_(side, alphabet) {}

  // The cells so far that equalled none of their neighbours.
  std::int64_t unlike = 0;

  std::uint32_t code_stranger(std::uint32_t truth, const Corner& near) {
    return strangers_.code(truth, near);
  }

  template <class Cell>
  GPC_INLINE Cell code_by_neighbours(const Rows<Cell>& rows, int x, Refused refused) {
    return static_cast<Cell>(offer_neighbours(Neighbours(rows, x), rows.own[x], refused, {}));
  }

  // Offers first what followed the same neighbours before: many of them, and then a few.
  template <class Cell>
  GPC_INLINE Cell code_by_patterns(const Rows<Cell>& rows, int x, Refused refused) {
    if (!patterns_) [[unlikely]]
      patterns_.emplace();
    PatternModel& model = **patterns_;
    const Neighbours near(rows, x);
    const Word vertical = mix(0, rows.up[x], rows.down[x]);
    Word wide = vertical;
    for (int place : {x - 1, x + 1, x + 2}) wide = mix(wide, rows.up[place], rows.down[place]);
    wide = mix(mix(wide, rows.hints[0][x], rows.hints[0][x + 1]), rows.hints[1][x], rows.hints[2][x]);
    const Word hashes[] = {mix(wide, rows.own[x - 2], rows.own[x - 1]), mix(vertical, 0, rows.own[x - 1])};

    Refused tried;
    Pattern* slots[2];
    std::uint32_t cell;
    int order = 0;
    for (; order < 2; ++order) {
      const Pattern slot = *(slots[order] = &model.slots[order][hashes[order] >> (64 - kPatternBits)]);
      cell = slot.cell;
      if (slot.check != check_of(hashes[order]) || refused.has(cell) || tried.has(cell)) continue;
      const int like = near.likeness(cell), kind = order + tried.count;
      if (code_bit(side_, model.is_right[kind][slot.hits][streak_][like],
                   model.is_right_parent[kind][slot.hits][streak_], rows.own[x] == cell)) {
        if constexpr (Side::kIsEncoder) unlike += !like;
        break;
      }
      tried = {tried.count + 1, tried.count ? tried.first : cell, cell};
    }
    if (order == 2) cell = offer_neighbours(near, rows.own[x], refused, tried);
    streak_ = (2 * streak_ + !order) & 3;
    remember(*slots[0], hashes[0], cell);
    if (order) remember(*slots[1], hashes[1], cell);
    return static_cast<Cell>(cell);
  }

 private:
  static constexpr int kPatternBits = 15, kMemoryBits = 10;

  // The cell that last followed certain neighbours.
  struct Pattern {
    std::uint32_t cell;
    std::uint16_t check, hits;
  };
  struct PatternModel {
    Odds is_right[3][4][4][256], is_right_parent[3][4][4];
    Pattern slots[2][1 << kPatternBits];
  };
  struct NeighbourModel {
    Odds is_right[2][8][4][256], is_right_parent[2][8][4], is_last[2][4];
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
    while (closed != 255) {
      const int place = std::countr_one(closed);
      const unsigned like = near.likeness(near[place]);
      if (code_bit(side_, model.is_right[late][place][mood][like], model.is_right_parent[late][place][mood],
                   truth == near[place]))
        return strange_ = false, near[place];
      closed |= like;
    }
    ++unlike;
    std::uint32_t& last = model.last_stranger[mix(0, near[kUp], near[kDown]) >> (64 - kMemoryBits)];
    const bool is_new = !near.likeness(last) && !refused.has(last) && !tried.has(last);
    strange_ = !(is_new && code_bit(side_, model.is_last[late][mood], truth == last));
    if (strange_)
      last = code_stranger(truth, {near[kUp], near[kDown], near[kLeft], near[kUpLeft], near[kDownLeft]});
    return last;
  }

  Side& side_;
  StrangerCoder<Side> strangers_;
  Fresh<NeighbourModel> neighbours_;
  std::optional<Fresh<PatternModel>> patterns_;
  int streak_ = 0;        // whether the wide pattern gave each of the last two cells
  bool strange_ = false;  // whether the last cell that was offered its neighbours was coded as numbers
};

}  // namespace gpc::palette
