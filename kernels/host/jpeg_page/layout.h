// The fields of a JPEG page, and the layers that hold its coefficients. docs/format-jpeg.md explains them,
// gpucodec/_pages/jpeg/ says the same in Python, and a property test holds the two equal.
#pragma once

#include "../page.h"

namespace gpc::jpeg_page {

constexpr int kTransformCode = 9, kMostComponents = 4;
// A block's bands are its DC coefficient, and then HL, LH and HH of the levels 3, 2 and 1.
constexpr int kLevels = 3, kBands = 10;

constexpr int level_of(int band) { return kLevels - std::max(band - 1, 0) / 3; }
// The side, first row and first column of a band's square in a block.
constexpr int side_of(int band) { return 8 >> level_of(band); }
constexpr int orientation_of(int band) { return band ? (band - 1) % 3 + 1 : kLL; }
constexpr int row_of(int band) { return orientation_of(band) & kLH ? side_of(band) : 0; }
constexpr int column_of(int band) { return orientation_of(band) & kHL ? side_of(band) : 0; }

enum class ColourSpace { kGray, kYcbcr, kRgb, kCmyk, kYcck };

constexpr bool has_ycbcr(ColourSpace space) {
  return space == ColourSpace::kYcbcr || space == ColourSpace::kYcck;
}
// Channels from this one on are 255 minus what they were. A JPEG stores its inks inverted, and YCCK inverts
// the first three once more.
constexpr int first_inverted(ColourSpace space) { return space == ColourSpace::kCmyk ? 0 : 3; }

using Steps = std::array<std::uint16_t, 64>;
using Shifts = std::array<std::uint8_t, kBands>;

struct Component {
  int down, across;   // the pixels that one sample covers
  int height, width;  // in samples
  Steps steps;
  int group, channel;  // its place in the layers
};

// Neighbouring components with the same subsampling, which are the channels of two layers.
struct Group {
  int first_component;
  Layer dc, ac;
};

// The DC coefficients, as a picture that goes through cdf53. `shifts` has an entry for each channel.
Layer dc_layer(int block_rows, int block_columns, int levels, std::span<const Shifts> shifts);
// The other nine bands, each in tiles of 2^tile_log2 coefficients a side.
Layer ac_layer(int block_rows, int block_columns, int tile_log2, std::span<const Shifts> shifts);

class Layout {
 public:
  // Reads the fields that follow the coding byte.
  Layout(const PageHeader& header, int coding, FieldReader& reader);

  std::span<const Component> components() const { return std::span(components_).first(count_); }
  // The geometry, which is worked out on first use.
  const std::vector<Group>& groups() const;

  ColourSpace colour_space;

 private:
  int count_, dc_levels_, tile_log2_;
  std::array<Component, kMostComponents> components_{};
  std::array<Shifts, kMostComponents> shifts_{};
  mutable std::vector<Group> groups_;
};

}  // namespace gpc::jpeg_page
