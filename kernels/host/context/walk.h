// The four passes over one chunk, in batches of decisions that do not see each other.
// A set's phase is its place in its parent. Every pass gives false if the decoder's bytes ended in it.
#pragma once

#include <cstring>
#include <tuple>

#include "model.h"

namespace gpc::context {

// Calls write(read(i)) for each i, with the reads of a few ahead of their writes. The writes go to computed
// places, and a later read would wait for those wherever speculative store bypass is off, as in sandboxes.
template <class Read, class Write>
GPC_INLINE void scatter(std::ptrdiff_t count, const Read& read, const Write& write) {
  std::ptrdiff_t i = 0;
  for (; i + 4 <= count; i += 4) {
    const auto a = read(i), b = read(i + 1), c = read(i + 2), d = read(i + 3);
    write(a), write(b), write(c), write(d);
  }
  for (; i < count; ++i) write(read(i));
}

// The lists of a chunk that has become significant.
struct Lists {
  // The insignificant sets by level and phase, in the order of their listing.
  Set* sets[kLevels - 1][4];
  int counts[kLevels - 1][4];
  Word* old;  // by slot: the coefficients that have been refined before

  static Lists* make(Arena& arena, const Member& member) {
    Lists* lists = arena.allocate<Lists>(1);
    std::memset(lists->counts, 0, sizeof lists->counts);
    for (int level = 0; level < member.shape->root; ++level) {
      const int parents =
          ceil_shift(member.chunk->height, level + 1) * ceil_shift(member.chunk->width, level + 1);
      for (Set*& sets : lists->sets[level]) sets = arena.allocate<Set>(parents + kSpare);
    }
    lists->old = arena.allocate<Word>(member.shape->blocks);
    std::fill_n(lists->old, member.shape->blocks, 0);
    return lists;
  }
};

template <class Coder>
class Walk {
 public:
  // `plane` is the chunk's own. The decoder's maps start at plane 0, and `low` is 0 until it has finished.
  Walk(Model<Coder>& model, const Cells& cells, std::size_t index, const Member& member, int plane)
      : model_(model),
        cells_(cells),
        index_(index),
        member_(member),
        maps_(*member.maps),
        plane_(plane),
        orientation_(member.band().orientation) {}

  // Tests the set that covers a chunk which is not yet significant.
  bool test_root(bool& significant) {
    const int root = member_.shape->root;
    const Set sets[kSpare] = {};
    look_at(root);
    bits_[0] = plane_ < maps_.top;
    if (!decide(significance_net(orientation_, root, false, 0), sets, 1)) return false;
    significant = bits_[0];
    if (significant) *view_.origin = kFresh;
    return true;
  }

  // Tests the pass's lists, and splits what is significant down to pixels.
  bool sort(Lists& lists, int pass, bool is_new) {
    find_blocks();
    Set sets[2][1024 + 1];
    Set *parents = sets[0], *found = sets[1];
    int parent_count = is_new;
    parents[0] = 0;
    for (int level = pass == kLis4 ? member_.shape->root - 1 : pass; level >= 0; --level) {
      const int* counts = lists.counts[level];
      const bool listed = level >= pass && (counts[0] | counts[1] | counts[2] | counts[3]);
      if (!listed && !parent_count) continue;
      look_at(level);
      found_ = found, found_count_ = 0;
      if (listed && !test_lists(lists)) return false;
      if (parent_count && !split(lists, parents, parent_count)) return false;
      std::swap(parents, found);
      parent_count = found_count_;
    }
    return true;
  }

  // Gives the number of leading blocks that it covered. A block that was cut off counts as not refined.
  int refine(Lists& lists) {
    if (plane_ + 1 >= maps_.top) return 64;
    const int blocks = member_.shape->blocks;
    Word *plane = map(plane_), deep_ones[64];
    if (plane_ + 2 < maps_.top) {
      for (int slot = 0; slot < blocks; ++slot) lists.old[slot] |= map(plane_ + 2)[slot];
      if (!refine_deep(lists.old, deep_ones)) return 0;
    } else {
      std::fill_n(deep_ones, blocks, 0);
    }
    find_blocks();
    look_at(0);
    Set pixels[4096 + kSpare];
    int count = 0, slot = 0;
    for (Word exists = member_.shape->block_exists; exists; exists &= exists - 1, ++slot) {
      const int first = 64 * std::countr_zero(exists);
      for (Word young = map(plane_ + 1)[slot] & ~lists.old[slot]; young; young &= young - 1)
        pixels[count++] = static_cast<Set>(first + std::countr_zero(young));
    }
    look_up(plane, pixels, count);
    int coded = decide(refinement_net(orientation_), pixels, count);
    const int covered = coded < count ? slots_[pixels[coded] >> 6] : 64;
    while (coded && slots_[pixels[coded - 1] >> 6] == covered) --coded;
    change_cells(pixels, coded, [](Cell cell, int bit) { return cell + 1 - 2 * (bit ^ (cell > 0)); });
    if constexpr (!Coder::kIsEncoder) {
      scatter(
          coded,
          [&](auto i) {
            return std::pair(plane + slots_[pixels[i] >> 6], Word{bits_[i]} << (pixels[i] & 63));
          },
          [](auto item) { *item.first |= item.second; });
      for (slot = 0; slot < std::min(covered, blocks); ++slot) plane[slot] |= deep_ones[slot];
    }
    return covered;
  }

 private:
  Word* map(int plane) const { return maps_.planes + (plane - maps_.low) * member_.shape->blocks; }

  void find_blocks() {
    Word exists = member_.shape->block_exists;
    has_gaps_ = exists & (exists + 1);
    if (!has_gaps_)
      for (int block = 0; block < 64; ++block) slots_[block] = static_cast<std::uint8_t>(block);
    else
      for (std::uint8_t slot = 0; exists; exists &= exists - 1) slots_[std::countr_zero(exists)] = slot++;
  }

  void look_at(int level) {
    level_ = level;
    cells_.view(index_, member_, level, view_);
    facts_ = facts_of(member_, plane_, level, view_.has_parent());
  }

  // The encoder finds which sets have a bit in a map. A set that is tested had no higher bit.
  void look_up([[maybe_unused]] const Word* map, [[maybe_unused]] const Set* sets,
               [[maybe_unused]] int count) {
    if constexpr (Coder::kIsEncoder) {
      if (level_ == 0) return look_up<1>(map, sets, count);
      if (level_ == 1) return look_up<4>(map, sets, count);
      if (level_ == 2) return look_up<16>(map, sets, count);
      const int blocks = 1 << 2 * (level_ - 3);
      for (int i = 0; i < count; ++i) {
        const int first = sets[i] * blocks;
        const Word own = member_.shape->block_exists >> first & ((Word{1} << blocks) - 1);
        Word any = 0;  // a set's blocks have neighbouring slots
        for (Word rest = own, slot = slots_[first]; rest; rest &= rest - 1) any |= map[slot++];
        bits_[i] = any != 0;
      }
    }
  }

  template <unsigned Size>
  void look_up(const Word* map, const Set* sets, int count) {
    if (has_gaps_) {
      for (int i = 0; i < count; ++i) {
        const unsigned first = sets[i] * Size;
        bits_[i] = (map[slots_[first >> 6]] >> (first & 63) & ((1u << Size) - 1)) != 0;
      }
      return;
    }
    GPC_UNROLL
    for (std::ptrdiff_t i = 0; i < count; ++i) {
      const std::size_t first = sets[i] * Size;
      bits_[i] = (map[first >> 6] >> (first & 63) & ((1u << Size) - 1)) != 0;
    }
  }

  int decide(int net, const Set* sets, int count) {
    return model_.decide(net, member_.chunk->channel, facts_, view_, sets, bits_, count);
  }

  // Tests the sets and appends the insignificant ones to their list, which may be where they came from.
  // The significant ones go to `fresh_`, and their number to `fresh_count_`.
  bool test(Lists& lists, bool split, int phase, const Set* sets, int count) {
    look_up(map(plane_), sets, count);
    if (decide(significance_net(orientation_, level_, split, phase), sets, count) < count) return false;
    Set* listed = lists.sets[level_][phase] + lists.counts[level_][phase];
    fresh_count_ = loops_.partition(sets, bits_, count, listed, fresh_);
    lists.counts[level_][phase] += count - fresh_count_;
    return true;
  }

  // Gives each set's cell the value change(its value, its bit).
  template <class Change>
  GPC_INLINE void change_cells(const Set* sets, int count, const Change& change) {
    Cell* const origin = view_.origin;
    const std::ptrdiff_t stride = view_.strides[View::kSame];
    scatter(
        count,
        [&](auto i) {
          Cell* cell = origin + kPositions[sets[i]].y * stride + kPositions[sets[i]].x;
          return std::pair(cell, static_cast<Cell>(change(*cell, bits_[i])));
        },
        [](auto item) { *item.first = item.second; });
  }

  // Notes that `fresh_` are significant. Pixels get their signs, and stay zero if those were cut off.
  bool accept() {
    const int count = fresh_count_;
    if (level_) {
      change_cells(fresh_, count, [](Cell, int) { return kFresh; });
      std::copy_n(fresh_, count, found_ + found_count_);
      found_count_ += count;
      return true;
    }
    look_up(maps_.sign, fresh_, count);
    const int coded = decide(sign_net(*member_.layer, orientation_), fresh_, count);
    change_cells(fresh_, coded, [](Cell, int negative) { return kFresh - 2 * kFresh * negative; });
    if constexpr (!Coder::kIsEncoder) {
      Word *plane = map(plane_), *sign = maps_.sign;
      scatter(
          coded,
          [&](auto i) {
            return std::tuple(std::size_t{slots_[fresh_[i] >> 6]}, Word{1} << (fresh_[i] & 63), bits_[i]);
          },
          [=](auto item) {
            const auto [slot, bit, negative] = item;
            plane[slot] |= bit, sign[slot] |= bit * negative;
          });
    }
    return coded == count;
  }

  bool test_lists(Lists& lists) {
    for (int phase = 0; phase < 4; ++phase) {
      const int count = std::exchange(lists.counts[level_][phase], 0);
      if (count && !(test(lists, false, phase, lists.sets[level_][phase], count) && accept())) return false;
    }
    return true;
  }

  // Tests the children of sets that have just become significant. The last is implied if no other is.
  bool split(Lists& lists, const Set* parents, int parent_count) {
    constexpr std::uint8_t kExplained = 4;
    std::uint8_t states[1024];  // by parent: its last child's phase, and whether a child is significant
    const int height = ceil_shift(member_.chunk->height, level_),
              width = ceil_shift(member_.chunk->width, level_);
    const bool all_have_four = !((height | width) & 1);
    if (all_have_four)
      std::memset(states, 3, 1024 >> 2 * level_);
    else
      for (int i = 0; i < parent_count; ++i) {
        const Position at = kPositions[parents[i]];
        states[parents[i]] = static_cast<std::uint8_t>((2 * at.x + 1 < width) + 2 * (2 * at.y + 1 < height));
      }
    for (int phase = 0; phase < 4; ++phase) {
      Set tested[1024 + kSpare], implied[1024 + 1];
      int tested_count = 0, implied_count = 0;
      if (phase < 3 && all_have_four) {
        for (int i = 0; i < parent_count; ++i) tested[i] = static_cast<Set>(4 * parents[i] + phase);
        tested_count = parent_count;
      } else {
        scatter(
            parent_count, [&](auto i) { return std::pair(parents[i], states[parents[i]]); },
            [&](auto item) {
              const auto [parent, state] = item;
              tested[tested_count] = implied[implied_count] = static_cast<Set>(4 * parent + phase);
              implied_count += state == phase;
              tested_count += (state != phase) & ((state & phase) == phase);
            });
      }
      if (!test(lists, true, phase, tested, tested_count)) return false;
      if (phase < 3)
        scatter(
            fresh_count_, [&](auto i) { return fresh_[i] >> 2; },
            [&](int parent) { states[parent] |= kExplained; });
      std::copy_n(implied, implied_count, fresh_ + fresh_count_);
      fresh_count_ += implied_count;
      if (!accept()) return false;
    }
    return true;
  }

  // The decoder's bits go to `ones`, since a cut may yet void them.
  bool refine_deep(const Word* old, [[maybe_unused]] Word* ones) {
    const int blocks = member_.shape->blocks;
    int count = 0;
    Word last = 0;
    for (int slot = 0; slot < blocks; ++slot) {
      if constexpr (Coder::kIsEncoder) {
        const Word significance = map(plane_)[slot];
        for (Word rest = old[slot]; rest; rest &= rest - 1) {
          const Word bit = significance >> std::countr_zero(rest) & 1;
          bits_[count++] = static_cast<std::uint8_t>(bit ^ std::exchange(last, bit));
        }
      } else {
        count += std::popcount(old[slot]);
      }
    }
    if (model_.decide_deep(bits_, count) < count) return false;
    if constexpr (!Coder::kIsEncoder) {
      const std::uint8_t* change = bits_;
      for (int slot = 0; slot < blocks; ++slot) {
        Word word = 0;
        for (Word rest = old[slot]; rest; rest &= rest - 1)
          word |= (last ^= *change++) << std::countr_zero(rest);
        ones[slot] = word;
      }
    }
    return true;
  }

  Model<Coder>& model_;
  const NetLoops& loops_ = model_.loops();
  const Cells& cells_;
  const std::size_t index_;
  const Member& member_;
  ChunkMaps& maps_;
  const int plane_, orientation_;
  std::uint8_t slots_[64];  // by a block's Morton number
  bool has_gaps_;           // whether any block's slot is not its Morton number

  // Of the level at hand.
  int level_;
  View view_;
  unsigned facts_;
  Set* found_;
  int found_count_;

  // Of the batch at hand.
  std::uint8_t bits_[4096 + kSpare];
  Set fresh_[1024 + kSpare];
  int fresh_count_;
};

}  // namespace gpc::context
