// The four passes over one chunk, in batches of decisions that do not see each other.
// A set's phase is its place in its parent. Every pass gives false if the decoder's bytes ended in it.
#pragma once

#include <cstring>
#include <tuple>

#include "model.h"

namespace gpc::context {

// Calls write(read(i)) for each i, with the reads of a few ahead of their writes. The writes go to computed
// places, and a later read would wait for those wherever speculative store bypass is off, as in sandboxes.
// The last item may be read and written several times, which spares a loop whose end would be mispredicted.
template <class Read, class Write>
GPC_INLINE void scatter(std::ptrdiff_t count, const Read& read, const Write& write) {
  const auto four = [&](auto... index) {
    std::apply([&](auto... item) { (write(item), ...); }, std::tuple{read(index)...});
  };
  if (!count) return;
  std::ptrdiff_t i = 0;
  for (; i + 4 < count; i += 4) four(i, i + 1, i + 2, i + 3);
  four(i, std::min(i + 1, count - 1), std::min(i + 2, count - 1), count - 1);
}

// Calls body(i) for each i up to the next multiple of kSpare, in loops that become a few vector instructions.
template <class Body>
GPC_INLINE void in_runs(std::ptrdiff_t count, const Body& body) {
  for (std::ptrdiff_t start = 0; start < count; start += kSpare)
    for (std::ptrdiff_t i = 0; i < kSpare; ++i) body(start + i);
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
    Set *parents = sets_[0], *found = sets_[1];
    int parent_count = is_new;
    parents[0] = 0;
    for (int level = pass == kLis4 ? member_.shape->root - 1 : pass; level >= 0; --level) {
      const int* counts = lists.counts[level];
      const bool listed = level >= pass && (counts[0] | counts[1] | counts[2] | counts[3]);
      if (!listed && !parent_count) continue;
      look_at(level);
      fresh_ = found;
      if (listed && !test_lists(lists)) return false;
      if (parent_count && !split(lists, parents, parent_count)) return false;
      parent_count = static_cast<int>(fresh_ - found);
      std::swap(parents, found);
    }
    return true;
  }

  // Gives the number of leading blocks that it covered. A block that was cut off counts as not refined.
  int refine(Lists& lists) {
    if (plane_ + 1 >= maps_.top) return 64;
    const int blocks = member_.shape->blocks;
    Word *plane = map(plane_), deep_ones[64] = {}, young[64];
    if (plane_ + 2 < maps_.top) {
      for (int slot = 0; slot < blocks; ++slot) lists.old[slot] |= map(plane_ + 2)[slot];
      if (!refine_deep(lists.old, deep_ones)) return 0;
    }
    find_blocks();
    look_at(0);
    for (int slot = 0; slot < blocks; ++slot) young[slot] = map(plane_ + 1)[slot] & ~lists.old[slot];
    Set pixels[4096 + kSpare];
    const int count = loops_.list_bits(young, member_.shape->block_exists, pixels);
    if constexpr (Coder::kIsEncoder) loops_.take_bits(plane, young, blocks, bits_);
    int coded = decide(refinement_net(orientation_), pixels, count);
    const int covered = coded < count ? slots_[pixels[coded] >> 6] : 64;
    while (coded && slots_[pixels[coded - 1] >> 6] == covered) --coded;
    scatter(
        coded,
        [&, cell_of = cell_finder(), to_signed = view_.to_signed](auto i) {
          Cell* const cell = cell_of(pixels[i]);
          const int size = kAged - 1 + 2 * bits_[i], negative = cell[to_signed] >> 7;
          return std::tuple(cell, size, (size ^ negative) - negative);
        },
        [to_signed = view_.to_signed](auto item) {
          const auto [cell, size, value] = item;
          *cell = static_cast<Cell>(size), cell[to_signed] = static_cast<Cell>(value);
        });
    if constexpr (!Coder::kIsEncoder) {
      loops_.put_bits(bits_, young, std::min(covered, blocks), plane);
      for (int slot = 0; slot < std::min(covered, blocks); ++slot) plane[slot] |= deep_ones[slot];
    }
    return covered;
  }

 private:
  static constexpr int kAged = kFresh + kFresh / 2;  // a cell's size in the plane after its first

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
      if (level_ < 3 && !has_gaps_)
        return loops_.look_up(map, member_.shape->blocks, level_, sets, count, bits_);
      if (level_ < 3) {
        const unsigned shift = 2 * level_, own = (1u << (1 << shift)) - 1;
        for (int i = 0; i < count; ++i) {
          const unsigned first = sets[i] << shift;
          bits_[i] = (map[slots_[first >> 6]] >> (first & 63) & own) != 0;
        }
        return;
      }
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

  // A function from a set to its cell, which holds copies that no store can change.
  GPC_INLINE auto cell_finder() const {
    return [origin = view_.origin, stride = view_.strides[View::kSame]](Set set) {
      return origin + kPositions[set].y * stride + kPositions[set].x;
    };
  }

  // Notes that `fresh_` are significant. Pixels get their signs, and stay zero if those were cut off.
  bool accept() {
    const int count = fresh_count_;
    const Set* const fresh = fresh_;
    if (!count) return true;
    const auto cell_of = cell_finder();
    if (level_) {
      scatter(count, [=](auto i) { return cell_of(fresh[i]); }, [](Cell* cell) { *cell = kFresh; });
      fresh_ += count;
      return true;
    }
    look_up(maps_.sign, fresh, count);
    const int coded = decide(sign_net(*member_.layer, orientation_), fresh, count);
    const std::ptrdiff_t to_signed = view_.to_signed;
    auto *plane = reinterpret_cast<std::uint8_t*>(map(plane_)),
         *sign = reinterpret_cast<std::uint8_t*>(maps_.sign);
    for (std::ptrdiff_t i = 0; i < coded; ++i) {
      const std::size_t set = fresh[i];
      const int negative = bits_[i];
      Cell* const cell = cell_of(set);
      *cell = kFresh, cell[to_signed] = static_cast<Cell>(kFresh - 2 * kFresh * negative);
      if constexpr (!Coder::kIsEncoder) {  // as bytes, since neighbours share a word and would wait for each
                                           // other
        const std::size_t byte = std::size_t{slots_[set >> 6]} * 8 + (set >> 3 & 7);
        plane[byte] |= 1 << (set & 7), sign[byte] |= negative << (set & 7);
      }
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
  bool split(Lists& lists, const Set* __restrict parents, int parent_count) {
    const int height = ceil_shift(member_.chunk->height, level_),
              width = ceil_shift(member_.chunk->width, level_);
    const bool all_have_four = !((height | width) & 1);
    std::uint8_t explained[1024 + 2 * kSpare];  // by parent: whether a child is significant
    in_runs(parent_count, [&](auto i) { explained[i] = 0; });
    for (int phase = 0; phase < 4; ++phase) {
      Set tested[1024 + kSpare], implied[1024 + kSpare], owners[1024 + 1];
      int tested_count = 0, implied_count = 0;
      if (all_have_four) {
        in_runs(parent_count,
                [&](auto i) { implied[i] = tested[i] = static_cast<Set>(4 * parents[i] + phase); });
        tested_count =
            phase < 3 ? parent_count : loops_.partition(implied, explained, parent_count, implied, tested);
        implied_count = parent_count - tested_count;
      } else {
        for (int i = 0; i < parent_count; ++i) {
          const Position at = kPositions[parents[i]];
          const int last = (2 * at.x + 1 < width) + 2 * (2 * at.y + 1 < height);
          const bool is_implied = (last == phase) & !explained[i];
          tested[tested_count] = implied[implied_count] = static_cast<Set>(4 * parents[i] + phase);
          owners[tested_count] = static_cast<Set>(i);
          implied_count += is_implied;
          tested_count += !is_implied & ((last & phase) == phase);
        }
      }
      if (!test(lists, true, phase, tested, tested_count)) return false;
      if (phase < 3 && all_have_four)
        in_runs(parent_count, [&](auto i) { explained[i] |= bits_[i]; });
      else if (phase < 3)
        for (int i = 0; i < tested_count; ++i) explained[owners[i]] |= bits_[i];
      for (int i = 0; i < implied_count; i += kSpare)
        std::memcpy(fresh_ + fresh_count_ + i, implied + i, kSpare * sizeof(Set));
      fresh_count_ += implied_count;
      if (!accept()) return false;
    }
    return true;
  }

  // The decoder's bits go to `ones`, since a cut may yet void them.
  bool refine_deep(const Word* old, [[maybe_unused]] Word* ones) {
    const int blocks = member_.shape->blocks;
    int count = 0;
    if constexpr (Coder::kIsEncoder) {
      std::uint8_t bits[1 + sizeof bits_];
      bits[0] = 0;
      count = loops_.take_bits(map(plane_), old, blocks, bits + 1);
      in_runs(count, [&](auto i) { bits_[i] = bits[i] ^ bits[i + 1]; });
    } else {
      for (int slot = 0; slot < blocks; ++slot) count += std::popcount(old[slot]);
    }
    if (model_.decide_deep(bits_, count) < count) return false;
    if constexpr (!Coder::kIsEncoder) {
      constexpr Word kOnes = 0x0101010101010101;  // the product sums each byte with those before it
      Word eight = 0;
      for (int i = 0; i < count; i += 8) {
        const Word last = eight >> 56;
        std::memcpy(&eight, bits_ + i, 8);
        eight = (eight ^ last) * kOnes & kOnes;
        std::memcpy(bits_ + i, &eight, 8);
      }
      loops_.put_bits(bits_, old, blocks, ones);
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
  Set sets_[2][1024 + kSpare];  // the significant ones of this level and of the one above

  // Of the batch at hand.
  std::uint8_t bits_[4096 + 2 * kSpare];
  Set* fresh_;
  int fresh_count_;
};

}  // namespace gpc::context
