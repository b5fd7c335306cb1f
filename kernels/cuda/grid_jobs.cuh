// The jobs of the passes over a grid page's samples, for the CUDA kernels and for kernels/host/grid alike.
//
// gpucodec/_pages/grid/passes/records.py fills these in, field for field, and base.py beside it says what
// each pass does. Whoever includes this has declared i64 and u64.
//
// Every sample is handled as a key: an int64 in the order of the values (gpucodec/_pages/grid/keys.py). The
// key of a uint64 is less by 2^63. A job's results are `kWords` words that start as zeros.
#pragma once

constexpr int kRim = 3, kProbeSamples = 512, kEdgeTile = 64, kLimbBits = 24, kFractionBits = 24;

enum Kind { kUnsigned, kSigned, kFloat };

// An array of [picture][channel][row][column].
struct View {
  char* data;
  i64 shape[4], strides[4];  // the strides are in bytes
  i64 bytes, kind;           // of a sample
  i64 dense;                 // whether it is C-contiguous
};

// A closed interval, which may be empty.
struct KeyRange {
  i64 least, greatest;
};

// The keys of the samples that are not special: those within a range, but for a declared fill value.
struct Ordinary {
  KeyRange within, fill;
};

// A C-contiguous layer in the job's shape: uint8, int16, int32, or the bits of float64 means.
struct Layer {
  char* data;  // null if the layer is absent
  i64 bytes;
};

struct Layers {
  Layer mask, base, fine[2], correction[3];
};

// An index, as pivot + (base << fine_bits) + fine.
struct Parts {
  i64 base, fine;
};

// The header's fields (gpucodec/_pages/grid/fields.py), in the form in which they are used.
struct Grid {
  struct {
    double step, low, high, bound;
    i64 first;
  } floats;
  struct {
    u64 step;
    i64 low, high;
    u64 second_start;
    Parts least, most;  // indices up to the one and from the other are clamped
  } integers;
  i64 pivot;        // the index for floats; for integers the key of its value, modulo 2^64
  u64 pivot_level;  // the pivot less the first index
  i64 fine_bits, shift;
  KeyRange fill;
  i64 substitute, special_count, specials[15];
};

// Gives the OR of all bit patterns, two words for each range of keys (see `Ends`), and the probe's keys.
struct ScanJob {
  // Ring 0 has the least and the greatest ordinary key, and each further ring those inside the one before.
  enum Range { kNans, kInfinities, kFills, kRing, kRanges = kRing + kRim };
  static constexpr int kBits = 0, kEnds = 1, kProbe = kEnds + 2 * kRanges, kWords = kProbe + kProbeSamples;
  View samples;
  Ordinary ordinary;
  View probe;
};

// Gives the number of ordinary samples, and the OR of their multiples of the unit.
struct TallyJob {
  static constexpr int kWords = 2;
  View samples;
  Ordinary ordinary;
  double unit;
};

// Gives the OR of the magnitudes in each limb of the correction.
struct SplitJob {
  static constexpr int kWords = 3;
  View samples;
  Ordinary ordinary;
  Grid grid;
  Layers layers;
};

struct JoinJob {
  View samples;
  Grid grid;
  Layers layers;
  i64 corrected;
};

// Finding the edges gives how many samples of the mask, and of its edges, are not zero.
struct EdgeJob {
  static constexpr int kWords = 2;
  View samples;  // the mask
  i64 kinds;
  unsigned char* edges;
};

struct HoleJob {
  View samples;  // the base
  const unsigned char* mask;
  int* pyramid;  // [level from 1][plane][row][column]
  i64 low, high;
};

struct BoxJob {
  enum Rule { kMask, kRounded, kMean };
  View samples, source;
  i64 halvings, rule;
};

// Gives the sum of the squares' bits from 31 up, and that of their lower bits.
struct ErrorJob {
  static constexpr int kWords = 2;
  View samples, decoded;
  Ordinary ordinary;
  double unit;
};
