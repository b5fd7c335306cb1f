// Fuzzes the extension's reading of whole files: the header, each kind of page, and resizing.
//
// An input is a file, whose CRCs are made right, and then the bytes of `Choices`.

#include <cstring>

#include "batch.h"
#include "kernels.h"

using namespace gpc;

namespace {

constexpr std::size_t kCrcBytes = 4;
constexpr std::int64_t kMaxSamples = 1 << 16;

struct Choices {
  std::uint8_t options, reduce, top, left, height, width;
};
enum Option { kResize = 1, kNearest = 2, kInterleaved = 4, kInstructionSet = 8 };

void repair_header(std::vector<std::uint8_t>& bytes) try {
  FieldReader reader(bytes);
  reader.take(5), reader.take(reader.varint());
  const std::uint32_t crc = kernels().crc32(0, bytes.data(), reader.position());
  if (reader.left() >= kCrcBytes) std::memcpy(&bytes[reader.position()], &crc, kCrcBytes);
} catch (const Damaged&) {
}

void repair_payload(std::vector<std::uint8_t>& bytes, const File& file) {
  if (file.size() > 1 << 16) return;
  const std::size_t had = bytes.size();
  bytes.resize(file.size());
  Sealer(bytes.data() + file.header_size, file.payload_length).finish();
  // With the metadata left out, nothing but the payload is checked.
  bytes.resize(std::min(had, file.size() - file.metadata_size));
  bytes.shrink_to_fit();
}

void decode(File file, const Choices& choices) {
  const Page& page = *file.page;
  const int reduce = std::min<int>(choices.reduce % 8, page.deepest()), channels = page.header.channels;
  const int height = ceil_shift(page.header.height, reduce), width = ceil_shift(page.header.width, reduce);
  Rect rect{choices.top % height, height, choices.left % width, width};
  rect.y1 -= choices.height % rect.height(), rect.x1 -= choices.width % rect.width();

  const bool resized = choices.options & kResize;
  const int rows = resized ? 1 + choices.height % 40 : rect.height(),
            columns = resized ? 1 + choices.width % 40 : rect.width();
  const Type type = page.header.type();
  const std::ptrdiff_t size = size_of(type), row = size * columns;
  std::vector<char> memory(channels * rows * row);
  Planes target{memory.data(), {rows * row, row, size}};
  if (choices.options & kInterleaved) target.strides = {size, channels * row, channels * size};

  DecodeItem item{0, std::move(file), reduce};
  item.out = {target.data, type, {0, target.strides[0], target.strides[1], target.strides[2]}, 0, rect, 0, 0,
              0,           false};
  if (resized) {
    const Box box{double(rect.y0), double(rect.y1), double(rect.x0), double(rect.x1)};
    const ResizePlan plan(box, rows, columns, height, width, page.smooth_levels() - reduce, page.centred(),
                          choices.options & kNearest);
    item.level += plan.level, item.out.rect = plan.rect;
    item.resize = ResizeJob{{}, target, channels, ResizeType(type), plan.rows, plan.columns};
  }
  ThreadPool pool(1, 0);
  decode_item(item, pool);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  Choices choices;
  if (size < sizeof choices) return 0;
  std::vector<std::uint8_t> bytes(data, data + size - sizeof choices);
  std::memcpy(&choices, data + bytes.size(), sizeof choices);
  use_kernels(supported_kernels()[choices.options / kInstructionSet % supported_kernels().size()].name);

  repair_header(bytes);
  if (const auto file = read_header(bytes)) repair_payload(bytes, *file);
  if (auto file = open_file(bytes, {{}, {}, true, kMaxSamples})) decode(std::move(*file), choices);
  return 0;
}
