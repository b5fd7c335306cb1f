// Reads parts of many local files in one call, so that a loader holds the GIL for none of the system calls.

#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/vector.h>

#include <fstream>

#include "../thread_pool.h"
#include "bindings.h"

namespace gpc {
namespace {

// ThreadPool measures work in samples. At this weight it starts a thread for every eight files.
constexpr std::int64_t kSamplesPerFile = 1 << 15;

// Returns whether all of `into` was filled.
bool read_range(const std::filesystem::path& path, std::int64_t offset, std::span<char> into) {
  std::ifstream file;
  file.rdbuf()->pubsetbuf(nullptr, 0);
  file.open(path, std::ios::binary);
  if (offset) file.seekg(offset);
  return !file.read(into.data(), static_cast<std::streamsize>(into.size())).fail();
}

// Gives bytes for each range, or None if it could not be read in full. The caller then finds out why.
nb::list read_ranges(const std::vector<std::filesystem::path>& paths,
                     const std::vector<std::int64_t>& offsets, const std::vector<std::size_t>& lengths,
                     int threads) {
  if (offsets.size() != paths.size() || lengths.size() != paths.size())
    throw std::invalid_argument("each path needs one offset and one length");
  const auto count = static_cast<std::int64_t>(paths.size());
  nb::list results;
  std::vector<std::span<char>> targets;
  for (const std::size_t length : lengths) {
    const auto [bytes, data] = new_bytes(length);
    results.append(bytes);
    targets.emplace_back(reinterpret_cast<char*>(data), length);
  }
  std::vector<char> filled(count);
  {
    const nb::gil_scoped_release released;
    ThreadPool pool(threads, count * kSamplesPerFile, poll_signals);
    pool.run(count, [&](std::int64_t i) { filled[i] = read_range(paths[i], offsets[i], targets[i]); });
  }
  for (std::int64_t i = 0; i < count; ++i)
    if (!filled[i]) results[i] = nb::none();
  return results;
}

const Bindings bindings([](nb::module_& m) { m.def("read_ranges", read_ranges); });

}  // namespace
}  // namespace gpc
