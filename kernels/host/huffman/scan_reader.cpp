// Reads a scan's Huffman codes into coefficients, and notes whatever else it takes to write them again.

#include <memory>

#include "../memory.h"
#include "blocks.h"
#include "notes.h"
#include "tables.h"

namespace gpc::huffman {
namespace {

// A block has at most 64 symbols of 31 bits. So the reader need only check between blocks that it has not
// passed the end, if this many bytes follow it.
constexpr std::size_t kSlack = 320;

[[noreturn]] void refuse(const char* problem) { throw Damaged(problem); }

// Reads bytes that have no stuffing, from the highest bit of each.
class BitReader {
 public:
  explicit BitReader(const std::uint8_t* bytes = nullptr) : next_(bytes) {}

  // Makes at least 56 bits ready, with no branch.
  void refill() {
    std::uint64_t word;
    std::memcpy(&word, next_, 8);
    bits_ |= swap_bytes(word) >> ready_;
    next_ += (63 - ready_) >> 3;
    ready_ |= 56;
  }
  std::uint64_t peek() const { return bits_; }
  void skip(unsigned count) {
    bits_ <<= count;
    ready_ -= count;
  }
  std::uint32_t take(unsigned count) {
    refill();
    const auto value = static_cast<std::uint32_t>(bits_ >> 1 >> (63 - count));
    skip(count);
    return value;
  }
  std::size_t bits_since(const std::uint8_t* start) const { return 8 * (next_ - start) - ready_; }

 private:
  const std::uint8_t* next_;
  std::uint64_t bits_ = 0;
  unsigned ready_ = 0;
};

// A symbol, and the plain bits that follow its code.
struct CodedSymbol {
  int symbol;
  std::uint32_t extra;

  // The number that `extra` stands for, if it has `size` bits. Those with a leading 0 are negative.
  int value(int size) const {
    const int all = (1 << size) - 1, bits = static_cast<int>(extra);
    return bits - (all & (2 * bits - all) >> 31);
  }
};

// Decodes the symbols of one table, and counts them.
class SymbolReader {
 public:
  explicit SymbolReader(const Bytes& table) {
    for (const Code& code : codes_of(table)) {
      const int extra = extra_bits(code.symbol), spare = kLongestCode - code.length;
      const Entry entry{static_cast<std::uint8_t>(code.length + extra),
                        static_cast<std::uint8_t>(code.symbol), static_cast<std::uint16_t>((1 << extra) - 1)};
      if (code.length <= kLookupBits) {
        const int shift = kLookupBits - code.length;
        std::fill_n(&short_codes_[code.bits << shift], 1 << shift, entry);
        first_long_ = (code.bits + 1) << spare;
      } else {
        long_codes_.insert(long_codes_.end(), std::size_t{1} << spare, entry);
      }
    }
  }

  CodedSymbol read(BitReader& bits) {
    bits.refill();
    Entry entry = short_codes_[bits.peek() >> (64 - kLookupBits)];
    if (!entry.length) [[unlikely]] {
      const std::size_t index = (bits.peek() >> (64 - kLongestCode)) - first_long_;
      if (index >= long_codes_.size()) refuse("a scan has a code that its Huffman table lacks");
      entry = long_codes_[index];
    }
    const auto extra = static_cast<std::uint32_t>(std::rotl(bits.peek(), entry.length) & entry.extra_mask);
    bits.skip(entry.length);
    ++counts[entry.symbol];
    return {entry.symbol, extra};
  }

  Counts counts{};

 private:
  static constexpr int kLookupBits = 10;

  struct Entry {
    std::uint8_t length;  // of the code and its extra bits together
    std::uint8_t symbol;
    std::uint16_t extra_mask;
  };

  std::array<Entry, 1 << kLookupBits> short_codes_{};
  std::vector<Entry> long_codes_;  // by the next 16 bits, from `first_long_` on
  std::size_t first_long_ = 0;
};

class ScanReader {
 public:
  ScanReader(const Scan& scan, std::span<const std::uint8_t> data)
      : scan_(scan), data_(data), unstuffed_(data.size() + kSlack) {
    for (const ScanComponent& c : scan.components)
      for (const int slot : {c.dc_table, c.ac_table})
        if (!symbols_[slot]) symbols_[slot] = std::make_unique<SymbolReader>(scan.tables[slot]);
  }

  ReadScan read() {
    start_interval();
    if (!scan_.progressive)
      walk<&ScanReader::sequential_block>();
    else if (!scan_.first)
      walk<&ScanReader::dc_block>();
    else if (!scan_.refines)
      walk<&ScanReader::first_ac_block>();
    else
      walk<&ScanReader::refining_ac_block>();

    ReadScan result{position_, packed_notes(), {}};
    for (int slot = 0; slot < kTables; ++slot)
      if (symbols_[slot] && all_symbols_are_rewritten_)
        result.derivable[slot] = optimal_table(symbols_[slot]->counts);
    return result;
  }

 private:
  struct Noted {
    std::uint64_t key, value;
    std::size_t attached_end;
  };

  template <auto kReadBlock>
  void walk() {
    walk_blocks(
        scan_,
        [&](std::int64_t number, int component, std::int16_t* block) {
          number_ = number;
          (this->*kReadBlock)(component, block);
          if (bits_read() > 8 * interval_size_) refuse("a scan ends before its last block");
        },
        [&](std::int64_t, int restart) { end_interval(restart); });
  }

  std::size_t bits_read() const { return bits_.bits_since(unstuffed_.data()); }

  // A note's attached bytes are those that were added to `attached_` since the note before.
  void note(Note kind, std::uint64_t value) {
    notes_.push_back({note_key(number_, kind), value, attached_.size()});
  }

  // The value of a kNewRun note is, until here, the length of the run before it. After a run of the greatest
  // length, a new one needs no note.
  Bytes packed_notes() const {
    const auto is_new_run = [](const Noted& n) { return Note(n.key % 8) == Note::kNewRun; };
    const auto is_implied = [&](const Noted& n) { return is_new_run(n) && n.value == longest_run_; };
    NoteWriter writer;
    if (longest_run_ < kLongestEobRun && std::any_of(notes_.begin(), notes_.end(), is_implied))
      writer.add(note_key(0, Note::kLongestRun), longest_run_);
    std::size_t start = 0;
    for (const Noted& n : notes_) {
      if (!is_implied(n))
        writer.add(n.key, is_new_run(n) ? 0 : n.value,
                   std::span(attached_).subspan(start, n.attached_end - start));
      start = n.attached_end;
    }
    return std::move(writer.bytes);
  }

  // Copies the data up to the next marker, without the zero that is stuffed after each 0xFF.
  void start_interval() {
    std::uint8_t* to = unstuffed_.data();
    for (std::size_t at = position_; at < data_.size();) {
      const auto* found = static_cast<const std::uint8_t*>(std::memchr(&data_[at], 0xFF, data_.size() - at));
      const std::size_t stop = found ? found - data_.data() : data_.size();
      to = std::copy(&data_[at], data_.data() + stop, to);
      if (stop + 1 >= data_.size() || data_[stop + 1]) break;
      *to++ = 0xFF;
      at = stop + 2;
    }
    std::memset(to, 0, kSlack);
    interval_size_ = to - unstuffed_.data();
    bits_ = BitReader(unstuffed_.data());
    previous_dc_ = {};
    run_left_ = run_length_ = 0;
  }

  void end_interval(int restart) {
    if (run_left_) note(Note::kOverrun, run_left_);
    const unsigned spare = (8 - bits_read() % 8) % 8, mask = (1u << spare) - 1;
    if (const unsigned padding = bits_.take(spare); padding != (padding_ & mask)) {
      padding_ = padding == mask ? 0xFF : padding;
      note(Note::kPadding, padding_);
    }
    const std::size_t size = bits_read() / 8;
    position_ += size + std::count(unstuffed_.data(), unstuffed_.data() + size, 0xFF);
    if (!restart) return;

    std::size_t marker = position_;
    while (marker + 1 < data_.size() && (data_[marker] != 0xFF || data_[marker + 1] % 0xFF == 0)) ++marker;
    if (marker + 1 >= data_.size()) refuse("a scan ends before its last block");
    if (data_[marker + 1] != restart) refuse("a restart marker is out of order");
    if (marker > position_) {
      attached_.insert(attached_.end(), data_.begin() + position_, data_.begin() + marker);
      note(Note::kJunk, marker - position_);
    }
    position_ = marker + 2;
    start_interval();
  }

  void dc_block(int component, std::int16_t* block) {
    int& previous = previous_dc_[component];
    int difference;
    if (scan_.refines) {
      difference = static_cast<int>(bits_.take(1)) - previous;
    } else {
      const CodedSymbol coded = symbols_[scan_.components[component].dc_table]->read(bits_);
      if (coded.symbol > 15) refuse("a coefficient is out of range");
      difference = coded.value(coded.symbol);
    }
    previous += difference;
    const int value = previous * (1 << scan_.shift);
    if (value != static_cast<std::int16_t>(value)) refuse("a coefficient is out of range");
    if (block)
      block[0] = static_cast<std::int16_t>(block[0] | value);
    else if (difference)
      note(Note::kFillerDc, 2 * std::abs(difference) + (difference < 0));
  }

  // Gives the number of symbols for 16 zeros after the last coefficient.
  template <bool kProgressive>
  int read_band(SymbolReader& symbols, std::int16_t* block) {
    const int first = kProgressive ? scan_.first : 1, last = kProgressive ? scan_.last : 63;
    const int shift = kProgressive ? scan_.shift : 0;
    BitReader bits = bits_;  // a copy stays in registers
    int k = first, coded_to = first;
    while (k <= last) {
      const CodedSymbol coded = symbols.read(bits);
      if (const int size = coded.symbol & 15) [[likely]] {
        k += coded.symbol >> 4;
        if (k > last) refuse("a block has too many coefficients");
        if (size + shift > 15) refuse("a coefficient is out of range");
        block[kNatural[k]] = static_cast<std::int16_t>(coded.value(size) * (1 << shift));
        coded_to = ++k;
      } else if (coded.symbol == kZeroRun) {
        k += 16;
      } else {
        if (kProgressive)
          start_run(coded, k == first);
        else if (coded.symbol != kEndOfBlock)
          refuse("a sequential scan has an end-of-band run");
        break;
      }
    }
    bits_ = bits;
    return (k - coded_to) / 16;
  }

  void sequential_block(int component, std::int16_t* block) {
    dc_block(component, block);
    SymbolReader& symbols = *symbols_[scan_.components[component].ac_table];
    if (!block) return filler_band(symbols);
    if (const int zero_runs = read_band<false>(symbols, block)) note(Note::kZeroRuns, zero_runs);
  }

  // The AC codes of a filler block are kept as they are, unless there is only the end of the block.
  void filler_band(SymbolReader& symbols) {
    BitReader start = bits_;
    std::int16_t block[64] = {};
    if (!read_band<false>(symbols, block) && !significant(block, 0)) return;
    const std::size_t count = bits_read() - start.bits_since(unstuffed_.data());
    for (std::size_t done = 0; done < count; done += 8)
      attached_.push_back(static_cast<std::uint8_t>(start.take(std::min<unsigned>(8, count - done))));
    note(Note::kFillerAc, count);
    all_symbols_are_rewritten_ = false;
  }

  void start_run(CodedSymbol coded, bool is_first_symbol) {
    if (is_first_symbol && run_length_) note(Note::kNewRun, run_length_);
    run_left_ = run_length_ = (1u << (coded.symbol >> 4)) + coded.extra;
    longest_run_ = std::max(longest_run_, run_length_);
  }

  // Counts a block against the run that it is in, if there is one.
  void end_ac_block(int zero_runs) {
    if (zero_runs) note(Note::kZeroRuns, zero_runs);
    if (run_left_)
      --run_left_;
    else
      run_length_ = 0;
  }

  void first_ac_block(int, std::int16_t* block) {
    end_ac_block(run_left_ ? 0 : read_band<true>(*symbols_[scan_.components[0].ac_table], block));
  }

  // Reads the next bit of each of these coefficients.
  static void correct(BitReader& bits, std::int16_t* block, Positions positions, int one) {
    for (; positions; positions &= positions - 1) {
      std::int16_t& value = block[kNatural[std::countr_zero(positions)]];
      value = static_cast<std::int16_t>(value + static_cast<int>(bits.take(1)) * (value >> 15 | 1) * one);
    }
  }

  void refining_ac_block(int, std::int16_t* block) {
    SymbolReader& symbols = *symbols_[scan_.components[0].ac_table];
    const int stop = scan_.last + 1, one = 1 << scan_.shift;
    const Positions known = significant(block, 0);
    BitReader bits = bits_;
    int k = scan_.first, zero_runs = 0;
    while (!run_left_ && k < stop) {
      const CodedSymbol coded = symbols.read(bits);
      const int size = coded.symbol & 15;
      if (!size && coded.symbol != kZeroRun) {
        start_run(coded, k == scan_.first);
        break;
      }
      const int target = std::min(stop, after_zeros(~known & between(k, stop), coded.symbol >> 4));
      if (size > 1) refuse("a coefficient is out of range");
      if (size && target == stop) refuse("a block has too many coefficients");
      correct(bits, block, known & between(k, target), one);
      if (size) block[kNatural[target]] = static_cast<std::int16_t>(coded.value(1) * one);
      zero_runs = size ? 0 : zero_runs + 1;
      k = target + 1;
    }
    correct(bits, block, known & between(k, stop), one);
    bits_ = bits;
    end_ac_block(zero_runs);
  }

  const Scan& scan_;
  std::array<std::unique_ptr<SymbolReader>, kTables> symbols_;
  bool all_symbols_are_rewritten_ = true;

  std::span<const std::uint8_t> data_;
  std::size_t position_ = 0;  // where the interval starts in `data_`
  Scratch unstuffed_;
  std::size_t interval_size_ = 0;
  BitReader bits_;

  std::int64_t number_ = 0;  // of the block that is being read
  std::array<int, 4> previous_dc_{};
  unsigned run_left_ = 0;    // the blocks that the end-of-band run still covers
  unsigned run_length_ = 0;  // of the run that the block before was in, or 0
  unsigned longest_run_ = 0;
  unsigned padding_ = 0xFF;
  std::vector<Noted> notes_;
  Bytes attached_;
};

}  // namespace

ReadScan read_scan(const Scan& scan, std::span<const std::uint8_t> data) {
  check_ranges(scan);
  return ScanReader(scan, data).read();
}

}  // namespace gpc::huffman
