// The inner loops of the grid's passes, which are compiled once for each instruction set.
#pragma once

#include <array>

#include "passes.h"

namespace gpc::grid {

// The part of a job that one call does: samples in C order, or rows counted through all planes.
struct Span {
  i64 start, stop;
};

// What a scan has found so far.
struct Findings {
  u64 bits = 0;
  std::array<u64, 2 * ScanJob::kRing> specials{};  // the words of the ranges before the rings
  std::array<i64, 2 * kRim + 1> rim{};             // the lowest and the highest ordinary keys, in order
  int rim_size = 0;
};

struct Loops {
  // These take samples.
  void (*scan)(const ScanJob&, Span, Findings&);
  void (*tally)(const TallyJob&, Span, u64* words);
  void (*squared_errors)(const ErrorJob&, Span, u64* words);
  void (*split)(const SplitJob&, Span, u64* words);
  void (*join)(const JoinJob&, Span);
  // These take rows: of the mask, of its tiles, of the level that is written, and of the result.
  void (*find_edges)(const EdgeJob&, Span, u64* words);
  void (*sum_edges)(const EdgeJob&, Span);
  void (*halve_level)(const HoleJob&, int level, Span);
  void (*fill_level)(const HoleJob&, int level, Span);
  void (*reduce_boxes)(const BoxJob&, Span);
  // Adds what one scan has found to another's findings, and writes findings out as a job's results.
  void (*merge)(const Findings&, Findings& into);
  void (*report)(const ScanJob&, const Findings&, u64* words);
};

extern const Loops kPortableLoops, kAvx2Loops;

}  // namespace gpc::grid
