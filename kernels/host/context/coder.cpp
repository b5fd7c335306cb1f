#include "coder.h"

#include "walk.h"

namespace gpc::context {
namespace {

// What a substream's encoder and its decoder both keep.
template <class Coder>
struct State {
  Cells cells;
  Model<Coder> model;
  std::vector<Lists*> lists;
  Arena arena;

  State(Coder coder, std::span<const Member> members)
      : cells(members), model(coder, cells), lists(members.size()) {}

  bool takes_part(std::size_t index, const Member& member, int plane, int pass) const {
    return (pass == kLis4 || lists[index]) && member.codes(plane);
  }

  // One member's pass. Gives 64, or if the bytes ended, the number of blocks that were refined.
  // Calls `on_significant` before the member's maps are first needed.
  template <class Callback>
  int code(std::size_t index, const Member& member, int plane, int pass, const Callback& on_significant) {
    return model.loops().is_avx2 ? walk_with_avx2(index, member, plane, pass, on_significant)
                                 : walk(index, member, plane, pass, on_significant);
  }

 private:
  // The same code, inlined whole so that it gets the bit instructions.
  template <class Callback>
  GPC_TARGET int walk_with_avx2(std::size_t index, const Member& member, int plane, int pass,
                                const Callback& on_significant) {
    return walk(index, member, plane, pass, on_significant);
  }

  template <class Callback>
  int walk(std::size_t index, const Member& member, int plane, int pass, const Callback& on_significant) {
    Walk<Coder> walk(model, cells, index, member, plane - member.shift);
    if (pass == kRefinement) return walk.refine(*lists[index]);
    bool is_new = false;
    if (!lists[index]) {
      if (!walk.test_root(is_new)) return 0;
      if (!is_new) return 64;
      lists[index] = Lists::make(arena, member);
      cells.wake(index);
      on_significant();
    }
    return walk.sort(*lists[index], pass, is_new) ? 64 : 0;
  }
};

class Encoder final : public SubstreamEncoder {
 public:
  using SubstreamEncoder::SubstreamEncoder;

 private:
  // A pass has under 10,000 decisions, of under 12 bits each.
  static constexpr std::size_t kMostBytes = 16 << 10;

  void begin() override {
    state_ = std::make_unique<State<RangeEncoder>>(RangeEncoder(), members_);
    written_ = length_;
  }

  void code(int plane, int pass) override {
    RangeEncoder& coder = state_->model.coder;
    if (pass == kLip && plane + 1 < planes()) state_->cells.age();
    length_ = written_;  // so that the buffer keeps the uncertain bytes too when it grows
    coder.next = buffer_.data() + length_;
    for (std::size_t index = 0; index < members_.size(); ++index) {
      const Member& member = members_[index];
      if (!state_->takes_part(index, member, plane, pass)) continue;
      reserve(kMostBytes);
      coder.next = buffer_.data() + length_;
      state_->code(index, member, plane, pass, [] {});
      length_ = coder.next - buffer_.data();
    }
    written_ = std::exchange(length_, coder.certain() - buffer_.data());
  }

  void finish() override {
    length_ = state_->model.coder.finish() - buffer_.data();
    state_.reset();
  }

  std::unique_ptr<State<RangeEncoder>> state_;
  std::size_t written_ = 0;
};

}  // namespace

std::unique_ptr<SubstreamEncoder> encoder(std::vector<Member> members) {
  return std::make_unique<Encoder>(std::move(members));
}

namespace {

Stop read(std::span<const Member> members, int planes, const Mark& mark, const std::uint8_t* bytes,
          std::size_t size, Arena& arena) {
  const auto state = std::make_unique<State<RangeDecoder>>(RangeDecoder(bytes, size), members);
  for (int plane = planes - 1; plane >= 0; --plane) {
    if (plane + 1 < planes) state->cells.age();
    for (int pass = 0; pass < kPasses; ++pass) {
      Stop stop{plane, 0, 0};
      for (std::size_t index = 0, end = mark.reach(plane, pass, members.size()); index < end; ++index) {
        const Member& member = members[index];
        if (!state->takes_part(index, member, plane, pass)) continue;
        const int blocks = state->code(index, member, plane, pass, [&] {
          ChunkMaps& maps = *member.maps;
          maps.top = static_cast<std::uint8_t>(plane - member.shift + 1);
          // The sign map comes last, and one word more, since blocks are unpacked in pairs.
          const int words = (maps.top + 1) * member.shape->blocks + 1;
          maps.planes = arena.allocate<Word>(words);
          maps.sign = maps.planes + maps.top * member.shape->blocks;
          std::fill_n(maps.planes, words, 0);
        });
        if (pass == kRefinement) stop = {plane, index, blocks};
        if (blocks < 64) return stop;
      }
      if (mark.is_at(plane, pass)) return stop;
    }
  }
  return {0, members.size(), 0};
}

// The blocks that hold anything. The transforms skip the others.
Word occupied(const ChunkMaps& maps, int blocks) {
  Word any[64] = {}, found = 0;
  for (const Word* plane = maps.planes; plane < maps.sign; plane += blocks)
    for (int slot = 0; slot < blocks; ++slot) any[slot] |= plane[slot];
  for (int slot = 0; slot < blocks; ++slot) found |= Word{any[slot] != 0} << slot;
  return found;
}

}  // namespace

Stop decode(std::span<const Member> members, int planes, const Mark& mark, const std::uint8_t* bytes,
            std::size_t size, Arena& arena) {
  const Stop stop = read(members, planes, mark, bytes, size, arena);
  for (const Member& member : members)
    if (member.maps->top) member.maps->occupied = occupied(*member.maps, member.shape->blocks);
  return stop;
}

}  // namespace gpc::context
