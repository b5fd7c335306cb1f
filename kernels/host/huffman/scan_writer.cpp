// Writes a scan in two steps: its coefficients become tokens, and the tokens become bytes. Between the steps,
// the tokens can be counted to derive the Huffman tables.

#include "../memory.h"
#include "blocks.h"
#include "notes.h"
#include "tables.h"

namespace gpc::huffman {
namespace {

// A table's number in bits 24 and up, a symbol in bits 16 to 23, and the symbol's extra bits below them.
using Token = std::uint32_t;

// The numbers that follow those of the tables. Their tokens have no code.
enum : int {
  kPlainBits = kTables,  // the symbol is the number of bits
  kPadding,              // the low bits of this byte fill up the last byte
  kPlainByte,            // a byte that gets no stuffing
};

constexpr Token token(int table, int symbol, unsigned extra = 0) {
  return table << 24 | symbol << 16 | extra;
}

// A value's size as the symbol, and its extra bits. Those of a negative value are inverted.
constexpr Token size_and_bits(int value) {
  const int size = std::bit_width(static_cast<unsigned>(value < 0 ? -value : value));
  return token(0, size & 15, (value - (value < 0)) & ((1 << size) - 1));
}

// The same for the usual values, since some CPUs are slow to find a number's highest bit.
constexpr int kUsualValues = 1024;
constexpr auto kSizeAndBits = [] {
  std::array<Token, 2 * kUsualValues> table{};
  for (int i = 0; i < 2 * kUsualValues; ++i) table[i] = size_and_bits(i - kUsualValues);
  return table;
}();

// The token for `value` after a run of zeros.
inline Token value_token(int table, int run, int value) {
  const unsigned index = value + kUsualValues;
  if (index < kSizeAndBits.size()) [[likely]]
    return token(table, run << 4) | kSizeAndBits[index];
  return token(table, run << 4) | size_and_bits(value);
}

constexpr std::size_t kBatchTokens = 4096;
// More than one block can have, apart from the correction bits of the run before it.
constexpr std::size_t kBlockTokens = 256;

// Turns tokens into bytes.
class TokenWriter {
 public:
  explicit TokenWriter(const Tables& tables) {
    for (int slot = 0; slot < kTables; ++slot)
      for (const Code& code : codes_of(tables[slot])) {
        const int extra = extra_bits(code.symbol);
        Entry& entry = entries_[256 * slot + code.symbol];
        if (!entry.length) entry = {code.bits << extra, static_cast<std::uint32_t>(code.length + extra)};
      }
    for (std::uint32_t count = 0; count <= 16; ++count) entries_[256 * kPlainBits + count] = {0, count};
  }

  void write(std::span<const Token> tokens) {
    std::uint8_t* const start = unstuffed_.data();
    std::uint8_t* to = start;
    std::uint64_t bits = bits_;
    unsigned count = count_;
    const auto put = [&](std::uint32_t value, unsigned length) {
      bits = bits << length | value;
      count += length;
      const std::uint64_t word = swap_bytes(std::rotr(bits, static_cast<int>(count)));
      std::memcpy(to, &word, 8);
      to += count / 8;
      count %= 8;
    };
    for (const Token next : tokens) {
      if (next < token(kPadding, 0)) [[likely]] {
        const Entry entry = entries_[next >> 16];
        put(entry.bits | (next & 0xFFFF), entry.length);
      } else if (next < token(kPlainByte, 0)) {
        const unsigned spare = (8 - count) % 8;
        put(next & ((1u << spare) - 1), spare);
        stuff(start, std::exchange(to, start));
      } else {
        data.push_back(static_cast<std::uint8_t>(next));
      }
    }
    stuff(start, to);
    bits_ = bits;
    count_ = count;
  }

  Bytes data;

 private:
  struct Entry {
    std::uint32_t bits, length;  // of the code, with room for its extra bits
  };

  // Appends the bytes, with a zero after each 0xFF.
  void stuff(const std::uint8_t* from, const std::uint8_t* end) {
    while (const auto* found = static_cast<const std::uint8_t*>(std::memchr(from, 0xFF, end - from))) {
      data.insert(data.end(), from, found + 1);
      data.push_back(0);
      from = found + 1;
    }
    data.insert(data.end(), from, end);
  }

  std::array<Entry, 256 * (kPlainBits + 1)> entries_{};
  Scratch unstuffed_{4 * kBatchTokens + 16};
  std::uint64_t bits_ = 0;  // the lowest `count_` are not written yet
  unsigned count_ = 0;
};

// Collects tokens in batches. It writes each batch at once, or keeps them all if it has tables to derive.
class TokenQueue {
 public:
  explicit TokenQueue(const Tables& tables) : tables_(tables) {
    if (std::none_of(tables.begin(), tables.end(), is_derived)) writer_.emplace(tables);
  }

  // Makes sure that a block's tokens fit at `next`.
  void reserve() {
    if (next > batch_ + (kBatchTokens - kBlockTokens)) end_batch();
  }

  // Appends a token, and leaves room for a block.
  void push(Token value) {
    *next++ = value;
    reserve();
  }

  WrittenScan finish() {
    end_batch();
    if (!writer_) {
      std::vector<Counts> counts(kPlainByte + 1);
      for (const auto batch : kept_)
        for (const Token each : batch) ++counts[each >> 24][each >> 16 & 0xFF];
      for (int slot = 0; slot < kTables; ++slot)
        if (is_derived(tables_[slot])) tables_[slot] = optimal_table(counts[slot]);
      writer_.emplace(tables_);
      for (const auto batch : kept_) writer_->write(batch);
    }
    return {std::move(writer_->data), std::move(tables_)};
  }

 private:
  static bool is_derived(const Bytes& table) { return table.size() == kLongestCode; }

  void end_batch() {
    if (writer_) {
      writer_->write({batch_, next});
    } else {
      kept_.emplace_back(batch_, next);
      batch_ = arena_.allocate<Token>(kBatchTokens);
    }
    next = batch_;
  }

  Tables tables_;
  std::optional<TokenWriter> writer_;
  Arena arena_;
  std::vector<std::span<const Token>> kept_;
  Token* batch_ = arena_.allocate<Token>(kBatchTokens);

 public:
  Token* next = batch_;
};

class ScanWriter {
 public:
  ScanWriter(const Scan& scan, std::span<const std::uint8_t> notes)
      : scan_(scan), notes_(notes), tokens_(scan.tables) {}

  WrittenScan write() {
    longest_run_ = std::min(longest_run_, notes_.take(0, Note::kLongestRun).value_or(longest_run_));
    if (!scan_.progressive)
      walk<&ScanWriter::sequential_block>();
    else if (!scan_.first)
      walk<&ScanWriter::dc_block>();
    else if (!scan_.refines)
      walk<&ScanWriter::first_ac_block>();
    else
      walk<&ScanWriter::refining_ac_block>();
    return tokens_.finish();
  }

 private:
  template <auto kWriteBlock>
  void walk() {
    walk_blocks(
        scan_,
        [&](std::int64_t number, int component, const std::int16_t* block) {
          number_ = number;
          (this->*kWriteBlock)(component, block);
          tokens_.reserve();
        },
        [&](std::int64_t, int restart) { end_interval(restart); });
  }

  std::optional<std::uint64_t> noted(Note kind) { return notes_.take(number_, kind); }

  void end_interval(int restart) {
    run_ += noted(Note::kOverrun).value_or(0);
    end_run();
    padding_ = static_cast<std::uint8_t>(noted(Note::kPadding).value_or(padding_));
    tokens_.push(token(kPadding, 0, padding_));
    if (!restart) return;
    if (noted(Note::kJunk))
      for (const std::uint8_t byte : notes_.attached) tokens_.push(token(kPlainByte, 0, byte));
    tokens_.push(token(kPlainByte, 0, 0xFF));
    tokens_.push(token(kPlainByte, 0, restart));
    previous_dc_ = {};
  }

  void dc_block(int component, const std::int16_t* block) {
    int& previous = previous_dc_[component];
    int value = previous;
    if (block)
      value = block[0] >> scan_.shift;
    else if (const auto difference = noted(Note::kFillerDc))
      value += static_cast<int>(*difference / 2 & 0x7FFF) * (*difference % 2 ? -1 : 1);
    if (scan_.refines) {
      value &= 1;
      *tokens_.next++ = token(kPlainBits, 1, value);
    } else {
      value = static_cast<std::int16_t>(value);
      *tokens_.next++ = value_token(scan_.components[component].dc_table, 0, value - previous);
    }
    previous = value;
  }

  // Writes these coefficients and `zero_runs` needless symbols. Gives the position after them.
  template <bool kProgressive>
  int write_band(int table, const std::int16_t* block, Positions positions, int zero_runs) {
    const int shift = kProgressive ? scan_.shift : 0;
    Token* to = tokens_.next;
    int k = kProgressive ? scan_.first : 1;
    for (; positions; positions &= positions - 1) {
      const int position = std::countr_zero(positions);
      int run = position - k;
      for (; run > 15; run -= 16) [[unlikely]]
        *to++ = token(table, kZeroRun);
      const int value = block[kNatural[position]], sign = value >> 31;
      *to++ = value_token(table, run, kProgressive ? (std::abs(value) >> shift ^ sign) - sign : value);
      k = position + 1;
    }
    for (; zero_runs; --zero_runs, k += 16) *to++ = token(table, kZeroRun);
    tokens_.next = to;
    return k;
  }

  int noted_zero_runs() {
    return static_cast<int>(std::min<std::uint64_t>(4, noted(Note::kZeroRuns).value_or(0)));
  }

  void sequential_block(int component, const std::int16_t* block) {
    dc_block(component, block);
    const int table = scan_.components[component].ac_table;
    if (block) {
      if (write_band<false>(table, block, significant(block, 0) & ~Positions{1}, noted_zero_runs()) > 63)
        return;
    } else if (auto count = noted(Note::kFillerAc)) {
      for (const std::uint8_t byte : notes_.attached) {
        const int length = static_cast<int>(std::min<std::uint64_t>(8, *count));
        tokens_.push(token(kPlainBits, length, byte));
        *count -= length;
      }
      return;
    }
    *tokens_.next++ = token(table, kEndOfBlock);
  }

  // Writes the end-of-band run so far, and the correction bits of its blocks.
  void end_run() {
    if (!run_) return;
    if (run_ > kLongestEobRun) throw Damaged("an end-of-band run is too long");
    const int size = static_cast<int>(std::bit_width(run_)) - 1;
    tokens_.push(token(scan_.components[0].ac_table, size << 4, static_cast<unsigned>(run_) - (1u << size)));
    for (const Token each : corrections_) tokens_.push(each);
    corrections_.clear();
    run_ = 0;
  }

  // Ends the run if the block cannot join it, or if it did not in the original. Gives its needless symbols.
  int start_ac_block(Positions new_coefficients) {
    const bool new_run = noted(Note::kNewRun).has_value();
    const int zero_runs = noted_zero_runs();
    if (new_run || zero_runs || new_coefficients || run_ >= longest_run_) end_run();
    return zero_runs;
  }

  void first_ac_block(int, const std::int16_t* block) {
    const Positions positions = significant(block, scan_.shift) & between(scan_.first, scan_.last + 1);
    const int zero_runs = start_ac_block(positions);
    run_ += write_band<true>(scan_.components[0].ac_table, block, positions, zero_runs) <= scan_.last;
  }

  // Writes the next bit of each of these coefficients.
  template <class Output>
  Output correct(Output to, const std::int16_t* block, Positions positions) const {
    while (positions) {
      int count = 0;
      unsigned bits = 0;
      for (; positions && count < 16; positions &= positions - 1, ++count)
        bits = bits << 1 | (std::abs(block[kNatural[std::countr_zero(positions)]]) >> scan_.shift & 1);
      *to++ = token(kPlainBits, count, bits);
    }
    return to;
  }

  void refining_ac_block(int, const std::int16_t* block) {
    const int table = scan_.components[0].ac_table, stop = scan_.last + 1;
    const Positions band = between(scan_.first, stop), nonzero = significant(block, scan_.shift) & band;
    const Positions known = significant(block, scan_.shift + 1) & band, zeros = band & ~nonzero;
    Positions fresh = nonzero & ~known;
    int zero_runs = start_ac_block(fresh), k = scan_.first;
    Token* to = tokens_.next;
    const auto write = [&](Token symbol, int target) {
      *to++ = symbol;
      to = correct(to, block, known & between(k, target));
      k = target + 1;
    };
    const auto write_zero_run = [&] {
      write(token(table, kZeroRun), after_zeros(zeros & between(k, stop), 15));
    };
    for (; fresh; fresh &= fresh - 1) {
      const int position = std::countr_zero(fresh);
      int run = std::popcount(zeros & between(k, position));
      for (; run > 15; run -= 16) write_zero_run();
      write(token(table, run << 4 | 1, block[kNatural[position]] > 0), position);
    }
    for (; zero_runs; --zero_runs) write_zero_run();
    tokens_.next = to;
    if (k >= stop) return;
    ++run_;
    correct(std::back_inserter(corrections_), block, known & between(k, stop));
  }

  const Scan& scan_;
  NoteReader notes_;
  TokenQueue tokens_;
  std::int64_t number_ = 0;  // of the block that is being written
  std::array<int, 4> previous_dc_{};
  std::uint64_t run_ = 0;  // the blocks of the end-of-band run that is not written yet
  std::uint64_t longest_run_ = kLongestEobRun;
  std::vector<Token> corrections_;
  std::uint8_t padding_ = 0xFF;
};

}  // namespace

WrittenScan write_scan(const Scan& scan, std::span<const std::uint8_t> notes) {
  check_ranges(scan);
  return ScanWriter(scan, notes).write();
}

}  // namespace gpc::huffman
