// The header of an ordinary file: one page, of one picture, with samples of up to 16 bits. Any other file,
// and any fault, is left to gpucodec/_container/, which is the full statement and words the errors.
#pragma once

#include <string_view>

#include "sample_page.h"

namespace gpc {

// How much of a file a decode may read, and how large a picture it accepts.
struct ReadLimits {
  std::optional<std::uint64_t> max_bytes;
  std::optional<double> bpp;
  bool partial;
  std::int64_t max_samples;
};

// An opened file of one page: what its header says, and where its payload lies.
struct File {
  std::unique_ptr<Page> page;
  Entropy entropy;
  std::size_t header_size, payload_length, metadata_size;
  std::span<const std::uint8_t> sealed;    // as much as may be read
  std::span<const std::uint8_t> metadata;  // checked; empty unless the whole file may be read
  bool complete;

  std::size_t size() const { return header_size + sealed_size(payload_length) + metadata_size; }
  StoredPayload stored() const { return {Sealed(sealed, payload_length), page->substreams(), entropy}; }
  std::optional<std::span<const std::uint8_t>> metadata_value(std::string_view name) const;
};

// Reads the fields that every page starts with. Throws Damaged unless they are those of an ordinary file.
PageHeader read_array_fields(FieldReader& reader);

// Reads and checks the header alone. Nothing, unless it is sound and ordinary.
std::optional<File> read_header(std::span<const std::uint8_t> bytes);

// Also applies the limits, and checks the length and the metadata. The payload's CRCs are the decoder's.
std::optional<File> open_file(std::span<const std::uint8_t> bytes, const ReadLimits& limits);

// The bytes that `bpp` bits for each pixel come to.
std::uint64_t bytes_at(double bpp, std::int64_t pixels);

// Writes the files of one page.
class FileWriter {
 public:
  // `tail` is the packed metadata.
  FileWriter(const SamplePage& page, Entropy entropy, std::span<const std::uint8_t> tail);

  // The longest payload with which the file takes at most `size` bytes. Nothing, if no file is that small.
  std::optional<std::size_t> byte_budget(std::uint64_t size) const;
  std::size_t size(std::size_t payload_length) const;
  void write(const Payload& payload, std::uint8_t* to) const;

 private:
  std::size_t write_header(std::size_t payload_length, bool complete, std::uint8_t* to) const;

  std::array<std::uint8_t, 32> page_;
  std::size_t page_size_;
  Entropy entropy_;
  std::span<const std::uint8_t> tail_;
};

}  // namespace gpc
