// The two sides of MSPECK's walk. `decide` moves the bits of a map that a mask picks, and gives them in
// place.

// Calls body with the number of each bit that is set in `words`, or with 0 to N - 1 if N is not 0.
template <int N, class Body>
GPC_INLINE void for_words(Word words, const Body& body) {
  if constexpr (N) {
#ifdef __GNUC__
#pragma GCC unroll 4
#endif
    for (std::size_t i = 0; i < N; ++i) body(i);
  } else {
    for (; words; words &= words - 1) body(lowest_bit(words));
  }
}

struct First {
  int count;
};

// The same for the first words, of which there are N if it is not 0.
template <int N, class Body>
GPC_INLINE void for_words(First words, const Body& body) {
#ifdef __GNUC__
#pragma GCC unroll 4
#endif
  for (std::ptrdiff_t i = 0; i < (N ? N : words.count); ++i) body(i);
}

struct EncoderSide {
  static constexpr bool kIsEncoder = true;
  BitWriter bits;

#if GPC_AVX2 && !GPC_PEXT
  // One pass over a chunk decides on under 256 words. They wait for `flush`, which extracts four at a time.
  struct Queue {
    alignas(32) Word words[256], masks[256];
  };
  Queue* queue;
  std::size_t queued = 0;

  template <bool Wide = false>
  GPC_INLINE Word decide(Word mask, const Word& significance) {
    const Word known = significance & mask;
    queue->masks[queued] = mask, queue->words[queued] = known;
    queued += mask != 0;
    return known;
  }
  template <bool Wide>
  GPC_INLINE void flush() {
    for (std::size_t i = 0; i < queued; i += 4)
      store_ints(queue->words + i, extract_four(load_ints(queue->words + i), load_ints(queue->masks + i)));
    for (std::size_t i = 0; i < queued; ++i) bits.write<Wide>(queue->words[i], count_bits(queue->masks[i]));
    queued = 0;
  }
#else
  struct Queue {};
  Queue* queue;

  template <bool Wide = false>
  GPC_INLINE Word decide(Word mask, const Word& significance) {
    const Word known = significance;
    bits.write<Wide>(extract(known, mask), count_bits(mask));
    return known & mask;
  }
  template <bool Wide>
  GPC_INLINE void flush() {}
#endif
};

struct DecoderSide {
  static constexpr bool kIsEncoder = false;
  BitReader bits;

  template <bool Wide = false>
  GPC_INLINE Word decide(Word mask, const Word&) {
    return deposit(bits.read<Wide>(count_bits(mask)), mask);
  }
  // Whether the substream may end within one bit for each coefficient of these blocks.
  GPC_INLINE bool near_end(int blocks) const { return bits.position + 64 * blocks > bits.end; }
  GPC_INLINE std::ptrdiff_t left() const { return static_cast<std::ptrdiff_t>(bits.end - bits.position); }
};

// A decoder can tell where each run of a pass's bits starts, and so read all the runs in one loop. That pays
// unless it deposits four words at a time.
template <class Side>
constexpr bool kReadsAhead = !Side::kIsEncoder && (GPC_PEXT || !GPC_AVX2);

// For each i of `for_words`, decides on mask_of(i) of significance[i], and calls use(i, that mask, the
// result). No mask may depend on an earlier result.
template <int N, bool Wide = false, class Side, class Words, class MaskOf, class Use>
GPC_INLINE void decide_each(Side& side, Words words, const Word* significance, const MaskOf& mask_of,
                            const Use& use) {
#if GPC_AVX2 && !GPC_PEXT
  if constexpr (!Side::kIsEncoder && N != 1) {  // reads them all, and then deposits four at a time
    alignas(32) Word masks[N ? N : 64], bits[N ? N : 64];
    std::size_t count = 0;
    for_words<N>(words, [&](std::size_t i) GPC_INLINE_LAMBDA {
      masks[count] = mask_of(i);
      bits[count] = side.bits.template read<Wide>(count_bits(masks[count]));
      ++count;
    });
    for (std::size_t k = 0; k < count; k += 4)
      store_ints(bits + k, deposit_four(load_ints(bits + k), load_ints(masks + k)));
    count = 0;
    return for_words<N>(words,
                        [&](std::size_t i) GPC_INLINE_LAMBDA { use(i, masks[count], bits[count]), ++count; });
  }
#endif
  for_words<N>(words, [&](std::size_t i) GPC_INLINE_LAMBDA {
    const Word mask = mask_of(i);
    use(i, mask, side.template decide<Wide>(mask, significance[i]));
  });
}
