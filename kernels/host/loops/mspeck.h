// MSPECK with raw bits, a word at a time. The lists are bitmaps, and the encoder and decoder share one walk.
// gpucodec/_coders/numpy/mspeck.py is the same walk; shape.h says how the maps are laid out.
//
// The paper names the lists: LIP holds the insignificant pixels, LSP the significant ones, LIS2 the
// insignificant sets of 2x2, and LIS4 the larger ones.

// The lists of a chunk that has become significant.
struct Lists {
  Word significant_blocks;
  std::size_t lip_count;  // kept by a decoder that reads ahead, in a chunk of whole blocks
  Word large[3];          // LIS4's sets of 8x8, 16x16 and 32x32
  Word lis4[4];           // its 4x4 sets
  Word lis2[16];
  Word significance[16];  // the encoder's level 1 map of the current plane
  // LIP follows, and then LSP as it was at the start of the plane: a word for each block.

  Word* lip() { return reinterpret_cast<Word*>(this + 1); }

  static Lists* make(Arena& arena, int blocks) {
    const std::size_t words = sizeof(Lists) / sizeof(Word) + 2 * blocks;
    return static_cast<Lists*>(std::memset(arena.allocate<Word>(words), 0, words * sizeof(Word)));
  }
};

// A map of which only some words are set. If N is not 0, those are simply the first N: for so few, loops
// without a branch to mispredict beat loops that skip the empty words.
template <int N>
struct Sparse {
  Word words = 0;
  Word word[N ? N : 64];
};

// The three runs of bits that split sets: the first three children of each, the last children that are in
// doubt, and for Pixels their signs. Each is given by its position. The result is where the last run ends.
// Inlined, the loop would lose its registers to the walk around it.
template <int N, bool Pixels>
GPC_NOINLINE std::size_t read_split(Word words, const Word* parents, Word* list, Word* found, Word* sign,
                                    const std::uint8_t* bytes, std::size_t firsts, std::size_t lasts,
                                    std::size_t signs) {
  const BitSource bits{bytes};
  for_words<N>(words, [&](std::size_t i) GPC_INLINE_LAMBDA {
    const Word sets = to_nibbles(load<std::uint16_t>(reinterpret_cast<const char*>(parents) + 2 * i));
    const Word last = sets * 8, others = last - sets, first_three = bits.read_into(firsts, others);
    const Word in_doubt = (first_three + others) & last;
    const Word significant = first_three | (last ^ in_doubt) | bits.read_into(lasts, in_doubt);
    list[i] |= (others | last) ^ significant;
    found[i] = Pixels ? found[i] | significant : significant;
    if constexpr (Pixels) sign[i] |= bits.template read_into<true>(signs, significant);
  });
  return Pixels ? signs : lasts;
}

// The passes over one chunk in one plane. Blocks is the chunk's number of blocks if loops are to visit them
// all, or 0 if they skip the empty ones. Whole says that no edge cuts a block. Known is the number of blocks,
// or 0 for any number.
template <class Side, int Blocks, bool Whole = false, int Known = Blocks>
struct Walk {
  static constexpr int kUpperWords = Blocks ? 1 : 0;  // in the maps of levels 1 and 2

  Side& side;
  const Shape& shape;
  Lists& lists;
  Word* sign;
  Word* plane;  // M[n]. A set that is tested had no higher bit, so this alone says if it is significant.

  GPC_INLINE int blocks() const { return Known ? Known : shape.blocks; }

  // Tests the listed sets among `count` words, and takes those that are significant off the list.
  template <int N>
  GPC_INLINE void test_list(Word* list, const Word* significance, int count, Word* found) {
    decide_each<N>(
        side, First{count}, significance, [&](std::size_t i) GPC_INLINE_LAMBDA { return list[i]; },
        [&](std::size_t i, Word listed, Word bits)
            GPC_INLINE_LAMBDA { found[i] = bits, list[i] = listed ^ bits; });
  }

  // Tests the children of sets that have just become significant, and lists the insignificant ones.
  // The last child comes after all the others, and only if one of its siblings is significant.
  template <int N>
  GPC_INLINE void split(int level, const Word* parents, int parent_words, const Word* significance,
                        Word* list, Sparse<N>& found) {
    const Word *first = shape.first + kLevelStart[level], *last = shape.last + kLevelStart[level];
    const bool whole = Whole && level < 3;  // then every set has four children
    if constexpr (kReadsAhead<Side> && Whole) {
      if (level == 1 || level == 2) {
        found.words = read_children<N, false>(parents, parent_words, list, found.word);
        return;
      }
    }
    const Word words = N ? 0 : nonzero_quarters(parents, parent_words);
    Word sets[N ? N : 64];
    const auto own = [&](std::size_t i)
                         GPC_INLINE_LAMBDA { return whole ? sets[i] * 8 : sets[i] * 15 & last[i]; };
    decide_each<N>(
        side, words, significance,
        [&](std::size_t i) GPC_INLINE_LAMBDA {
          sets[i] = to_nibbles(load<std::uint16_t>(reinterpret_cast<const char*>(parents) + 2 * i));
          return whole ? sets[i] * 7 : sets[i] * 15 & first[i];
        },
        [&](std::size_t i, Word, Word bits) GPC_INLINE_LAMBDA { found.word[i] = bits; });
    decide_each<N>(
        side, words, significance,
        [&](std::size_t i) GPC_INLINE_LAMBDA {
          // No nibble has its top bit yet, so adding 7 carries there if it has any.
          const Word any = (found.word[i] + 7 * kNibbles) & 8 * kNibbles;
          return whole ? any : own(i) & (any >> 3) * 15;
        },
        [&](std::size_t i, Word in_doubt, Word bits) GPC_INLINE_LAMBDA {
          const Word lasts = own(i), significant = found.word[i] | bits | (lasts ^ in_doubt);
          found.word[i] = significant;
          list[i] |= (whole ? sets[i] * 15 : (sets[i] * 15 & first[i]) | lasts) ^ significant;
        });
    found.words = words;
  }

  // `split` for a decoder, where every set has four children. `found` gets the significant children in each
  // word that has a parent, and the result is those words. Pixels are added to `found`, and get their signs.
  template <int N, bool Pixels>
  GPC_INLINE Word read_children(const Word* parents, int parent_words, Word* list, Word* found) {
    const Word words = N ? 0 : nonzero_quarters < Pixels && Known == 64 > (parents, parent_words);
    if (!N && !words) return 0;
    const std::size_t count = count_bits(parents, parent_words), firsts = side.bits.position,
                      lasts = firsts + 3 * count;
    const std::size_t signs = Pixels ? lasts + side.bits.count_nonzero_triples(count) : 0;
    side.bits.position =
        read_split<N, Pixels>(words, parents, list, found, sign, side.bits.bytes, firsts, lasts, signs);
    if constexpr (Pixels) lists.lip_count += 4 * count - (side.bits.position - signs);
    return words;
  }

  // `split` above the pixels, adding to a whole map.
  template <int N>
  GPC_INLINE void split_sets(int level, const Word* parents, int parent_words, const Word* significance,
                             Word* list, Word* found) {
    Sparse<N> sets;
    split(level, parents, parent_words, significance, list, sets);
    for_words<N>(sets.words, [&](std::size_t i) GPC_INLINE_LAMBDA { found[i] |= sets.word[i]; });
  }

  GPC_INLINE void split_to_pixels(const Word* pairs) {
    if constexpr (kReadsAhead<Side> && Whole) {
      if (!side.near_end(2 * blocks())) {
        read_children<Blocks, true>(pairs, ceil_shift(blocks(), 2), lists.lip(), plane);
        return;
      }
    }
    Sparse<Blocks> pixels;
    split(0, pairs, ceil_shift(blocks(), 2), plane, lists.lip(), pixels);
    code_signs<true>(pixels);
  }

  template <bool Wide>
  GPC_INLINE void code_signs(Sparse<Blocks>& pixels) {
    [[maybe_unused]] bool cut = false;
    if constexpr (!Side::kIsEncoder) cut = side.near_end(blocks()) && drop_unsigned(pixels);
    decide_each<Blocks, Wide>(
        side, pixels.words, sign, [&](std::size_t i) GPC_INLINE_LAMBDA { return pixels.word[i]; },
        [&]([[maybe_unused]] std::size_t i, [[maybe_unused]] Word found, [[maybe_unused]] Word negative)
            GPC_INLINE_LAMBDA {
              if constexpr (!Side::kIsEncoder) sign[i] |= negative, plane[i] |= found;
            });
    if constexpr (!Side::kIsEncoder) side.bits.position += cut;  // past the end
  }

  // A coefficient whose sign was cut off stays zero. Says whether there was one.
  GPC_INLINE bool drop_unsigned(Sparse<Blocks>& pixels) {
    std::ptrdiff_t left = side.left();
    for_words<Blocks>(pixels.words, [&](std::size_t i) GPC_INLINE_LAMBDA {
      const int count = count_bits(pixels.word[i]);
      if (count > left) pixels.word[i] = left > 0 ? deposit((Word{1} << left) - 1, pixels.word[i]) : 0;
      left -= count;
    });
    return left < 0;
  }

  GPC_INLINE void lip_pass() {
    Word* lip = lists.lip();
    if constexpr (kReadsAhead<Side>) {
      if (!side.near_end(2 * blocks())) return read_lip(lip, plane, sign);
    }
    Sparse<Blocks> pixels;
    decide_each<Blocks>(
        side, lists.significant_blocks, plane, [&](std::size_t i) GPC_INLINE_LAMBDA { return lip[i]; },
        [&](std::size_t i, Word listed, Word found) GPC_INLINE_LAMBDA {
          lip[i] = listed ^ found;
          pixels.word[i] = found;
        });
    pixels.words = lists.significant_blocks;
    code_signs<false>(pixels);
  }

  // The LIP pass for a decoder that is far from the end. It is the first to write to the plane.
  GPC_INLINE void read_lip(Word* __restrict lip, Word* __restrict own, Word* __restrict sign_map) {
    const BitSource bits{side.bits.bytes};
    const std::size_t listed_count = shape.whole ? lists.lip_count : count_bits(lip, blocks());
    std::size_t tests = side.bits.position, signs = tests + listed_count;
    for_words<Blocks>(lists.significant_blocks, [&](std::size_t i) GPC_INLINE_LAMBDA {
      const Word listed = lip[i], found = own[i] = bits.read_into(tests, listed);
      lip[i] = listed ^ found;
      sign_map[i] |= bits.read_into(signs, found);
    });
    lists.lip_count = listed_count - (signs - tests);
    side.bits.position = signs;
  }

  GPC_INLINE void lis2_pass() {
    if constexpr (Side::kIsEncoder) coarsen(plane, blocks(), lists.significance);
    Word pairs[16];
    test_list<kUpperWords>(lists.lis2, lists.significance, ceil_shift(blocks(), 2), pairs);
    split_to_pixels(pairs);
  }

  // In the chunk's first plane, `is_new` says that the set which covers it has just been found significant.
  GPC_INLINE void lis4_pass(bool is_new) {
    static_assert(Blocks <= 4);
    const int pair_words = ceil_shift(blocks(), 2), quad_words = ceil_shift(blocks(), 4);
    const bool has_large = is_new || (lists.large[0] | lists.large[1] | lists.large[2]);
    if (!has_large && !(lists.lis4[0] | lists.lis4[1] | lists.lis4[2] | lists.lis4[3])) return;
    Word quad_significance[4] = {}, new_blocks = 0;
    if constexpr (Side::kIsEncoder) {
      if (is_new) coarsen(plane, blocks(), lists.significance);
      coarsen(lists.significance, pair_words, quad_significance);
    }
    if (has_large) {
      Word significance[3] = {};
      if constexpr (Side::kIsEncoder) {
        coarsen(quad_significance, quad_words, significance);
        significance[0] = deposit(significance[0], shape.block_exists);
        significance[1] = parents_of(significance[0]);
        significance[2] = parents_of(significance[1]);
      }
      new_blocks = is_new;
      for (int level = shape.root - 1; Blocks != 1 && level >= 3; --level) {
        Word found;
        test_list<1>(&lists.large[level - 3], &significance[level - 3], 1, &found);
        split_sets<1>(level, &new_blocks, 1, &significance[level - 3], &lists.large[level - 3], &found);
        new_blocks = found;
      }
      new_blocks = extract(new_blocks, shape.block_exists);
      lists.significant_blocks |= new_blocks;
    }
    Word quads[4];
    Sparse<kUpperWords> pairs;
    unrolled<Blocks ? 1 : 16>([&](auto i) { pairs.word[i] = 0; });
    test_list<kUpperWords>(lists.lis4, quad_significance, quad_words, quads);
    split_sets<kUpperWords>(2, &new_blocks, 1, quad_significance, lists.lis4, quads);
    split(1, quads, quad_words, lists.significance, lists.lis2, pairs);
    split_to_pixels(pairs.word);
  }

  // Refines the first `covered` blocks, or as many of them as the bits last for, and gives that number.
  GPC_INLINE int refinement_pass(int covered) {
    Word* lsp = lists.lip() + blocks();
    if constexpr (!Side::kIsEncoder) {
      std::ptrdiff_t left = side.left();
      for (int i = 0; side.near_end(blocks()) && i < std::min(covered, blocks()); ++i)
        if ((left -= count_bits(lsp[i])) < 0) covered = i;
    }
    const auto listed = [&](std::size_t i) GPC_INLINE_LAMBDA { return lsp[i]; };
    const auto refine = [&](std::size_t i, Word old, [[maybe_unused]] Word refined) GPC_INLINE_LAMBDA {
      const Word bits = plane[i];
      if constexpr (!Side::kIsEncoder) plane[i] = bits | refined;
      lsp[i] = old | bits;
    };
    if (Blocks && covered == 64)
      decide_each<Blocks, true>(side, Word{}, plane, listed, refine);
    else
      decide_each<0, true>(side,
                           lists.significant_blocks & (covered < 64 ? (Word{1} << covered) - 1 : ~Word{0}),
                           plane, listed, refine);
    return covered;
  }

  template <int Kind>
  GPC_INLINE int run(bool is_new, int covered) {
    if constexpr (Kind == kLip) lip_pass();
    if constexpr (Kind == kLis2) lis2_pass();
    if constexpr (Kind == kLis4) lis4_pass(is_new);
    return Kind == kRefinement ? refinement_pass(covered) : covered;
  }
};

// One pass over one chunk. For a refinement pass, takes and gives the number of leading blocks to cover.
template <int Kind, class Side>
GPC_INLINE int walk(Side& side, const Member& member, Lists& lists, Word* plane, bool is_new,
                    int covered = 64) {
  const Shape& shape = *member.shape;
  Word* sign = member.maps->sign;
  if constexpr (Kind == kLis2 || Kind == kLis4) {
    if (shape.whole && shape.blocks == 1)
      return Walk<Side, 1, true>{side, shape, lists, sign, plane}.template run<Kind>(is_new, covered);
    if (shape.whole && shape.blocks == 4)
      return Walk<Side, 4, true>{side, shape, lists, sign, plane}.template run<Kind>(is_new, covered);
  }
  if (shape.blocks == 1)
    return Walk<Side, 1>{side, shape, lists, sign, plane}.template run<Kind>(is_new, covered);
  if (shape.blocks == 4)
    return Walk<Side, 4>{side, shape, lists, sign, plane}.template run<Kind>(is_new, covered);
  if constexpr (Kind == kLis2 || Kind == kLis4) {
    if (shape.whole && shape.blocks == 64)
      return Walk<Side, 0, true, 64>{side, shape, lists, sign, plane}.template run<Kind>(is_new, covered);
    if (shape.whole && shape.blocks == 16)
      return Walk<Side, 0, true, 16>{side, shape, lists, sign, plane}.template run<Kind>(is_new, covered);
    if (shape.whole)
      return Walk<Side, 0, true>{side, shape, lists, sign, plane}.template run<Kind>(is_new, covered);
  } else {
    // A block that is not significant has nothing to code, and a few such cost less than skipping them.
    if (shape.blocks == 64 && count_bits(lists.significant_blocks) > 44)
      return Walk<Side, 64>{side, shape, lists, sign, plane}.template run<Kind>(is_new, covered);
    if (shape.blocks == 16 && count_bits(lists.significant_blocks) > 8)
      return Walk<Side, 16>{side, shape, lists, sign, plane}.template run<Kind>(is_new, covered);
  }
  return Walk<Side, 0>{side, shape, lists, sign, plane}.template run<Kind>(is_new, covered);
}

// Fetches what a pass will need of a whole chunk, while the chunk before it is coded. The decoder gains
// nothing from this.
template <int Kind>
GPC_INLINE void prefetch_pass(const Member& member, Lists* lists, int plane) {
  if (member.shape->blocks < 64 || !lists || !member.codes(plane)) return;
  const Word* bits = member.maps->planes + (plane - member.shift - member.maps->low) * 64;
  if constexpr (Kind == kLis2 || Kind == kLis4) prefetch(lists->lis2), prefetch(lists->lis2 + 8);
  for (int i = 0; i < 64; i += 8) {
    prefetch(lists->lip() + (Kind == kRefinement ? 64 : 0) + i);
    prefetch(bits + i);
    if constexpr (Kind != kRefinement) prefetch(member.maps->sign + i);
  }
}

// Both sides keep `started_`: the members that have lists and code the plane, and then kEnd. A small
// picture's chunks are soon coded, so a mispredicted branch around each of the others would be much of its
// time.
constexpr std::size_t kEnd = ~std::size_t{0};

// Writes one substream, a pass over all its chunks at a time.
class RawEncoder final : public SubstreamEncoder {
 public:
  explicit RawEncoder(std::vector<Member> members)
      : SubstreamEncoder(std::move(members)), lists_(members_.size()), started_(members_.size() + 1, kEnd) {}

 private:
  void code(int plane, int pass) override {
    unrolled<kPasses>([&](auto kind) {
      if (pass == kind) code_members<kind>(plane);
    });
  }

  template <int Kind>
  void code_members(int plane) {
    EncoderSide::Queue queue;
    EncoderSide side{{buffer_.data() + length_, pending_, used_}, &queue};
    std::size_t* kept = started_.data();
    for (std::size_t turn = 0, index; (index = Kind == kLis4 ? turn : started_[turn]) < members_.size();
         ++turn) {
      const Member& member = members_[index];
      if (Kind == kLis4 && !member.codes(plane)) continue;
      length_ = side.bits.next - buffer_.data();
      reserve(kLongestPass);
      side.bits.next = buffer_.data() + length_;
      const ChunkMaps& maps = *member.maps;
      const int own = plane - member.shift, blocks = member.shape->blocks;
      const bool is_new = Kind == kLis4 && !lists_[index];
      if (index + 1 < members_.size()) prefetch_pass<Kind>(members_[index + 1], lists_[index + 1], plane);
      if (is_new) {
        side.bits.write<false>(own < maps.top, 1);
        if (own >= maps.top) continue;
        lists_[index] = Lists::make(arena_, blocks);
      }
      walk<Kind>(side, member, *lists_[index], maps.planes + (own - maps.low) * blocks, is_new);
      side.flush<Kind != kLip>();
      if constexpr (Kind == kLis4 || Kind == kRefinement) *kept = index, kept += Kind == kLis4 || own > 0;
    }
    if constexpr (Kind == kLis4 || Kind == kRefinement) *kept = kEnd;
    length_ = side.bits.next - buffer_.data();
    pending_ = side.bits.pending, used_ = side.bits.used;
  }

  void finish() override {
    if (used_) buffer_.data()[length_++] = static_cast<std::uint8_t>(pending_);
    arena_ = Arena();
  }

  std::vector<Lists*> lists_;
  std::vector<std::size_t> started_;
  Arena arena_;
  Word pending_ = 0, used_ = 0;
};

// Reads one substream into its chunks' maps, until its bytes end.
class RawDecoder {
 public:
  RawDecoder(std::span<const Member> members, const Mark& mark, BitReader bits, Arena& maps_arena)
      : members_(members), mark_(mark), bits_(bits), maps_arena_(maps_arena) {
    lists_ = lists_arena_.allocate<Lists*>(members.size());
    std::fill_n(lists_, members.size(), nullptr);
    started_ = lists_arena_.allocate<std::size_t>(members.size() + 1);
    *started_ = kEnd;
  }

  Stop run(int planes) {
    for (int plane = planes - 1; plane >= 0; --plane) {
      stop_ = {plane, 0, 0};
      for (const std::size_t* next = started_; *next != kEnd; ++next) clear(members_[*next], plane);
      if (!(read<kLip>(plane) && read<kLis2>(plane) && read<kLis4>(plane) && read<kRefinement>(plane)))
        return stop_;
    }
    return {0, members_.size(), 0};
  }

 private:
  static Word* plane_of(const Member& member, int plane) {
    return member.maps->planes + (plane - member.shift) * member.shape->blocks;
  }
  static void clear(const Member& member, int plane) {
    Word* words = plane_of(member, plane);
    const int blocks = member.shape->blocks;
    if (blocks <= 4)  // spares a call
      words[0] = words[(blocks - 1) / 2] = words[blocks / 2] = words[blocks - 1] = 0;
    else
      std::memset(words, 0, blocks * sizeof(Word));
  }

  void start(std::size_t index, int plane) {
    const Member& member = members_[index];
    ChunkMaps& maps = *member.maps;
    const int blocks = member.shape->blocks;
    lists_[index] = Lists::make(lists_arena_, blocks);
    maps.top = static_cast<std::uint8_t>(plane - member.shift + 1);
    // The sign map comes last, and one word more, since blocks are unpacked in pairs.
    maps.planes = maps_arena_.allocate<Word>((maps.top + 1) * blocks + 1);
    maps.sign = maps.planes + maps.top * blocks;
    std::memset(maps.sign - blocks, 0, (2 * blocks + 1) * sizeof(Word));
  }

  // False if the bits ended, or the mark was reached.
  template <int Kind>
  bool read(int plane) {
    DecoderSide side{bits_};
    const std::size_t end = mark_.reach(plane, Kind, members_.size());
    std::size_t* kept = started_;
    for (std::size_t turn = 0, index; (index = Kind == kLis4 ? turn : started_[turn]) < end; ++turn) {
      const Member& member = members_[index];
      if (Kind == kLis4 && !member.codes(plane)) continue;
      const bool is_new = Kind == kLis4 && !lists_[index];
      if (is_new) {
        if (side.left() == 0) return false;
        if (!(side.bits.read<false>(1) & 1)) continue;
        start(index, plane);
      }
      const int covered = walk<Kind>(side, member, *lists_[index], plane_of(member, plane), is_new);
      if constexpr (Kind == kLis4) member.maps->occupied = lists_[index]->significant_blocks, *kept++ = index;
      if constexpr (Kind == kRefinement) {
        *kept = index, kept += plane > member.shift;
        stop_ = {plane, index, covered};
        if (covered < 64) return false;
      }
      if (side.left() < 0) return false;
    }
    if constexpr (Kind == kLis4 || Kind == kRefinement) *kept = kEnd;
    bits_ = side.bits;
    return !mark_.is_at(plane, Kind);
  }

  std::span<const Member> members_;
  Mark mark_;
  Lists** lists_;
  std::size_t* started_;
  BitReader bits_;
  Arena& maps_arena_;
  Arena lists_arena_;
  Stop stop_{};
};

Stop decode_raw(std::span<const Member> members, int planes, const Mark& mark, const std::uint8_t* bytes,
                std::size_t size, Arena& arena) {
  return RawDecoder(members, mark, {{bytes}, 8 * size}, arena).run(planes);
}

std::unique_ptr<SubstreamEncoder> encoder(Entropy entropy, std::vector<Member> members) {
  if (entropy == Entropy::kContext) return context::encoder(std::move(members));
  return std::unique_ptr<SubstreamEncoder>(new RawEncoder(std::move(members)));
}

SubstreamDecoder decoder(Entropy entropy) {
  return entropy == Entropy::kContext ? context::decode : decode_raw;
}
