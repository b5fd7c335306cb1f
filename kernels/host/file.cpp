#include "file.h"

#include <cstring>

#include "jpeg_page/page.h"
#include "kernels.h"
#include "palette/page.h"

namespace gpc {
namespace {

constexpr std::uint8_t kMagic[] = {0x89, 'G', 'P', 'C'};
constexpr int kContext = 1, kComplete = 2, kMetadata = 4;
constexpr std::size_t kCrcBytes = 4, kLongestHeader = 64, kMaxHeader = 1 << 22, kMaxMetadata = 1 << 26;
constexpr std::uint64_t kMaxSide = 1 << 30;
// With more channels, a tiny picture could count as more samples than it has. See gpucodec/_api/limits.py.
constexpr std::uint64_t kMaxChannels = 1024;

void require_crc(std::span<const std::uint8_t> bytes) {
  std::uint32_t stored;
  std::memcpy(&stored, &bytes[bytes.size() - kCrcBytes], kCrcBytes);
  FieldReader::require(kernels().crc32(0, bytes.data(), bytes.size() - kCrcBytes) == stored);
}

// Each kind of page has its line here.
std::unique_ptr<Page> read_page(int version, FieldReader& reader) {
  const PageHeader header = read_array_fields(reader);
  const int coding = reader.byte();
  if (version == 2 && (coding & 15) == jpeg_page::kTransformCode)
    return read_jpeg_page(header, coding, reader);
  if (version == 2 && (coding & 15) == palette::kTransformCode)
    return palette::read_palette_page(header, coding, reader);
  reader.require(version == 1);
  return std::make_unique<SamplePage>(header, coding, reader);
}

void check_metadata(std::span<const std::uint8_t> block) {
  require_crc(block);
  for (FieldReader reader(block.first(block.size() - kCrcBytes)); reader.left(); reader.take(reader.varint()))
    for (std::uint8_t letter : reader.take(reader.varint())) reader.require(letter < 128);
}

}  // namespace

std::optional<std::span<const std::uint8_t>> File::metadata_value(std::string_view name) const {
  std::optional<std::span<const std::uint8_t>> found;
  for (FieldReader reader(metadata); reader.left() > kCrcBytes;) {
    const bool wanted = std::ranges::equal(reader.take(reader.varint()), name);
    if (const auto value = reader.take(reader.varint()); wanted) found = value;
  }
  return found;
}

PageHeader read_array_fields(FieldReader& reader) {
  PageHeader header{};
  header.dtype = reader.byte(), header.axes = reader.byte();
  reader.require(header.dtype <= PageHeader::kInt16 && (header.axes == 2 || header.axes == 3));
  std::array<std::uint64_t, 3> shape{};
  for (int axis = 0; axis < header.axes; ++axis) {
    shape[axis] = reader.varint();
    reader.require(shape[axis] >= 1 && shape[axis] <= kMaxSide);
  }
  const int axis = header.channel_axis = reader.byte() - 1, look = reader.byte();
  reader.require(header.axes == 2 ? axis < 0 : axis >= 0 && axis < 3 && shape[axis] <= kMaxChannels);
  header.channels = axis < 0 ? 1 : static_cast<int>(shape[axis]);
  header.height = static_cast<int>(shape[axis == 0]);
  header.width = static_cast<int>(shape[axis == 0 || axis == 1 ? 2 : 1]);
  header.colour_model = look & 31, header.orientation = (look >> 5) + 1;
  reader.require(header.pixels() <= (std::int64_t{1} << 56) / header.channels);
  reader.require(
      header.colour_model == PageHeader::kOther ||
      (header.colour_model <= PageHeader::kCmyk && std::min(header.colour_model, 4) == header.channels));
  return header;
}

std::uint64_t bytes_at(double bpp, std::int64_t pixels) {
  return static_cast<std::uint64_t>(std::min(bpp * static_cast<double>(pixels) / 8, 0x1p60));
}

std::optional<File> read_header(std::span<const std::uint8_t> bytes) try {
  FieldReader start(bytes);
  start.require(std::ranges::equal(start.take(sizeof kMagic), kMagic));
  const int version = start.byte();
  FieldReader body(start.take(start.varint()));
  start.take(kCrcBytes);
  start.require(body.left() <= kMaxHeader);
  require_crc(bytes.first(start.position()));

  File file{};
  const int flags = body.byte();
  file.entropy = flags & kContext ? Entropy::kContext : Entropy::kRaw;
  file.complete = flags & kComplete;
  file.header_size = start.position();
  file.payload_length = body.varint();
  file.metadata_size = flags & kMetadata ? body.varint() : 0;
  body.require(flags <= (kContext | kComplete | kMetadata) && file.payload_length >> 60 == 0);
  body.require(!(flags & kMetadata) ||
               (file.metadata_size > kCrcBytes && file.metadata_size <= kMaxMetadata));
  file.page = read_page(version, body);
  body.require(!body.left());
  return file;
} catch (const Damaged&) {
  return std::nullopt;
}

std::optional<File> open_file(std::span<const std::uint8_t> bytes, const ReadLimits& limits) try {
  std::optional<File> file = read_header(bytes);
  if (!file) return file;
  const PageHeader& header = file->page->header;
  const auto limit = limits.bpp ? bytes_at(*limits.bpp, header.pixels()) : limits.max_bytes;
  if (limit) bytes = bytes.first(std::min<std::uint64_t>(*limit, bytes.size()));
  const bool whole = bytes.size() == file->size();
  FieldReader::require(whole || ((limit || limits.partial) && bytes.size() >= file->header_size &&
                                 bytes.size() < file->size()));
  FieldReader::require(header.pixels() * header.channels <= limits.max_samples);
  if (whole && file->metadata_size) check_metadata(file->metadata = bytes.last(file->metadata_size));
  file->sealed =
      bytes.first(std::min(bytes.size(), file->size() - file->metadata_size)).subspan(file->header_size);
  return file;
} catch (const Damaged&) {
  return std::nullopt;
}

FileWriter::FileWriter(const SamplePage& page, Entropy entropy, std::span<const std::uint8_t> tail)
    : entropy_(entropy), tail_(tail) {
  const PageHeader& header = page.header;
  std::uint8_t* to = page_.data();
  *to++ = static_cast<std::uint8_t>(header.dtype), *to++ = static_cast<std::uint8_t>(header.axes);
  const int sides[] = {header.height, header.width};
  for (int axis = 0, side = 0; axis < header.axes; ++axis)
    to += write_varint(axis == header.channel_axis ? header.channels : sides[side++], to);
  *to++ = static_cast<std::uint8_t>(header.channel_axis + 1);
  *to++ = static_cast<std::uint8_t>(header.colour_model | (header.orientation - 1) << 5);
  page_size_ = page.write_fields(to) - page_.data();
}

// All but the CRC. The body is shorter than 128 bytes, so its size takes one.
std::size_t FileWriter::write_header(std::size_t payload_length, bool complete, std::uint8_t* to) const {
  std::uint8_t* next = std::ranges::copy(kMagic, to).out;
  *next++ = 1;
  std::uint8_t* const body = ++next;
  *next++ = static_cast<std::uint8_t>(kContext * (entropy_ == Entropy::kContext) | kComplete * complete |
                                      kMetadata * !tail_.empty());
  next += write_varint(payload_length, next);
  if (!tail_.empty()) next += write_varint(tail_.size(), next);
  next = std::copy_n(page_.data(), page_size_, next);
  body[-1] = static_cast<std::uint8_t>(next - body);
  return next - to;
}

std::size_t FileWriter::size(std::size_t payload_length) const {
  std::uint8_t header[kLongestHeader];
  return write_header(payload_length, false, header) + kCrcBytes + sealed_size(payload_length) + tail_.size();
}

std::optional<std::size_t> FileWriter::byte_budget(std::uint64_t most) const {
  most = std::min(most, std::uint64_t{1} << 60);
  if (size(0) > most) return std::nullopt;
  std::uint64_t fits = most - std::min<std::uint64_t>(most, size(most) - most), too_long = most;
  while (too_long - fits > 1) {
    const std::uint64_t middle = fits + (too_long - fits) / 2;
    (size(middle) <= most ? fits : too_long) = middle;
  }
  return fits;
}

void FileWriter::write(const Payload& payload, std::uint8_t* to) const {
  const std::size_t checked = write_header(payload.length(), payload.complete(), to);
  const std::uint32_t crc = kernels().crc32(0, to, checked);
  std::memcpy(to + checked, &crc, kCrcBytes);
  to += checked + kCrcBytes;
  payload.seal(to);
  std::ranges::copy(tail_, to + sealed_size(payload.length()));
}

}  // namespace gpc
