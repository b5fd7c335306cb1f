// EncodeBatch, for gpucodec/_api/encoding.py.

#include "batches.h"

namespace gpc {
namespace {

// `auto_channel_axis` of gpucodec/_pages/layout.py, for three axes. -1 for none.
int auto_channel_axis(const std::array<std::int64_t, 4>& shape) {
  if (shape[2] <= 4) return 2;
  if (shape[0] == 3 || shape[0] == 4) return 0;
  return shape[2] <= 16 && shape[2] < std::min(shape[0], shape[1]) ? 2 : -1;
}

// Nothing, unless the array is one picture of narrow integers. Bools may hold any byte, so Python reads them.
std::optional<PageHeader> describe(const ArrayView& view, nb::handle channel_axis) {
  int axis = -1;
  if (view.axes == 3 && PyUnicode_Check(channel_axis.ptr())) {
    axis = auto_channel_axis(view.shape);
  } else if (PyLong_Check(channel_axis.ptr())) {
    if (!nb::try_cast(channel_axis, axis) || axis < -3 || axis > 2) return std::nullopt;
    axis = (axis + 3) % 3;
  }
  if (view.axes != 2 + (axis >= 0) || view.narrow_dtype() <= PageHeader::kBool) return std::nullopt;
  std::int64_t samples = 1;
  for (int each = 0; each < view.axes; ++each) {
    if (view.shape[each] < 1 || view.shape[each] > (each == axis ? 1 << 16 : 1 << 30)) return std::nullopt;
    samples *= view.shape[each];  // an array's size fits 63 bits
  }
  if (samples >> 56) return std::nullopt;
  const auto [rows, columns] = ArrayView::picture_axes(axis);
  const int channels = axis < 0 ? 1 : static_cast<int>(view.shape[axis]);
  return PageHeader{.dtype = view.narrow_dtype(),
                    .axes = view.axes,
                    .channel_axis = axis,
                    .colour_model = channels <= 4 ? channels : int{PageHeader::kOther},
                    .orientation = 1,
                    .channels = channels,
                    .height = static_cast<int>(view.shape[rows]),
                    .width = static_cast<int>(view.shape[columns])};
}

// `arrays` is a list, or an array of `array_type` that stacks the items. `tail` is the packed metadata.
void open_batch(EncodeBatch* self, nb::handle arrays, nb::handle array_type, int transform_code, int entropy,
                nb::handle channel_axis, nb::handle bpp, nb::handle size, nb::handle tail) {
  EncodeBatch batch;
  batch.held = {nb::borrow(arrays), nb::borrow(tail)};
  const std::optional<ArrayView> stacked = arrays.type().is(array_type) ? view_of(arrays) : std::nullopt;
  for (std::size_t index = 0, count = nb::len(arrays); index < count; ++index) {
    batch.files.append(nb::none());
    std::optional<ArrayView> view;
    if (stacked)
      view = (*stacked)[index];
    else if (nb::object array = arrays[index]; array.type().is(array_type))
      view = view_of(batch.held.emplace_back(array));
    const std::optional<PageHeader> header = view ? describe(*view, channel_axis) : std::nullopt;
    const nb::handle metadata = value_for(tail, index);
    std::optional<std::uint64_t> most;
    std::optional<double> rate;
    if (!header || !read_count(value_for(size, index), most) || !read_rate(value_for(bpp, index), rate) ||
        !PyBytes_Check(metadata.ptr()))
      continue;
    // The transform was chosen for one target, so an item with none, or with two, is Python's.
    if (most.has_value() + rate.has_value() != !(size.is_none() && bpp.is_none())) continue;
    if (rate) most = bytes_at(*rate, header->pixels());

    auto page = std::make_unique<SamplePage>(*header, *transform_with(transform_code));
    const auto* bytes = reinterpret_cast<const std::uint8_t*>(PyBytes_AS_STRING(metadata.ptr()));
    const FileWriter writer(*page, Entropy(entropy),
                            {bytes, static_cast<std::size_t>(PyBytes_GET_SIZE(metadata.ptr()))});
    const std::optional<std::size_t> byte_budget = most ? writer.byte_budget(*most) : std::nullopt;
    if (most && !byte_budget) continue;
    const Samples in = page->with_limits(samples_of(view->planes(header->channel_axis), header->type(),
                                                    {0, header->height, 0, header->width}));
    batch.items.push_back({index, std::move(page), in, Entropy(entropy), writer, byte_budget});
  }
  batch.short_files.resize(batch.files.size());
  new (self) EncodeBatch(std::move(batch));
}

void encode(EncodeBatch& batch, int threads) {
  const nb::gil_scoped_release released;
  std::vector<std::int64_t> samples;
  for (const EncodeItem& item : batch.items) samples.push_back(item.samples());
  for_each_item(samples, threads, poll_signals, [&](std::size_t number, ThreadPool& pool) {
    const EncodeItem item = std::move(batch.items[number]);
    batch.finish(item, encode_item(item, pool));
  });
}

const Bindings bindings([](nb::module_& m) {
  nb::class_<EncodeBatch>(m, "EncodeBatch")
      .def("__init__", open_batch, "arrays"_a, "array_type"_a, "transform"_a, "entropy"_a,
           "channel_axis"_a.none(), "bpp"_a.none(), "size"_a.none(), "tail"_a)
      .def("encode", encode)
      .def("results", &EncodeBatch::results);
});

}  // namespace

void EncodeBatch::finish(const EncodeItem& item, const Payload& payload) {
  constexpr std::size_t kShort = 1 << 16;
  const std::size_t size = item.writer.size(payload.length());
  std::uint8_t* to;
  if (size <= kShort) {
    short_files[item.index].resize(size);
    to = short_files[item.index].data();
  } else {
    const nb::gil_scoped_acquire gil;
    const auto [bytes, data] = new_bytes(size);
    files[item.index] = bytes;
    to = data;
  }
  item.writer.write(payload, to);
}

nb::list EncodeBatch::results() {
  for (std::size_t index = 0; index < short_files.size(); ++index)
    if (const auto bytes = std::move(short_files[index]); !bytes.empty())
      files[index] = nb::bytes(bytes.data(), bytes.size());
  return files;
}

}  // namespace gpc
