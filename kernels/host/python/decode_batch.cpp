// DecodeBatch, for gpucodec/_api/decoding.py and gpucodec/_api/crops.py.

#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>

#include "../palette/page.h"
#include "batches.h"

namespace gpc {
namespace {

std::optional<std::span<const std::uint8_t>> bytes_of(nb::handle data, Buffers& buffers) try {
  return buffers.flat<const std::uint8_t>(data);
} catch (const nb::python_error&) {
  return std::nullopt;
}

void open_batch(DecodeBatch* self, nb::sequence files, nb::handle max_bytes, nb::handle bpp, nb::handle index,
                bool partial, std::int64_t max_samples) {
  DecodeBatch batch;
  batch.items.reserve(nb::len(files));
  for (nb::handle data : files) {
    const std::size_t number = batch.count++;
    ReadLimits limits{{}, {}, partial, max_samples};
    std::optional<std::uint64_t> picture;
    if (!read_count(value_for(max_bytes, number), limits.max_bytes) ||
        !read_rate(value_for(bpp, number), limits.bpp) || !read_count(value_for(index, number), picture) ||
        picture.value_or(0) || (limits.max_bytes && limits.bpp))
      continue;
    if (const auto bytes = bytes_of(data, batch.buffers))
      if (auto file = open_file(*bytes, limits)) batch.items.push_back({number, std::move(*file)});
  }
  new (self) DecodeBatch(std::move(batch));
}

// False unless the slice is plain and picks something.
bool read_slice(nb::handle part, int length, int& first, int& end) {
  if (!PySlice_Check(part.ptr())) return false;
  const auto* slice = reinterpret_cast<PySliceObject*>(part.ptr());
  if (PyBool_Check(slice->start) || PyBool_Check(slice->stop) || slice->step != Py_None) return false;
  Py_ssize_t start, stop, step;
  if (PySlice_Unpack(part.ptr(), &start, &stop, &step)) return PyErr_Clear(), false;
  if (!PySlice_AdjustIndices(length, &start, &stop, step)) return false;
  first = static_cast<int>(start), end = static_cast<int>(stop);
  return true;
}

std::optional<Rect> read_region(nb::handle region, const PageHeader& header) {
  Rect rect{0, header.height, 0, header.width};
  if (region.is_none()) return rect;
  if (!PyTuple_CheckExact(region.ptr()) && !PyList_CheckExact(region.ptr())) return std::nullopt;
  const bool plain = nb::len(region) == 2 && read_slice(region[0], header.height, rect.y0, rect.y1) &&
                     read_slice(region[1], header.width, rect.x0, rect.x1);
  return plain ? std::optional(rect) : std::nullopt;
}

// Where the channels go: -1 for no axis. Nothing, if Python must look at the request.
std::optional<int> channel_axis_for(nb::handle wanted, const PageHeader& header) {
  if (PyUnicode_Check(wanted.ptr())) return header.channel_axis;
  if (wanted.is_none()) return header.channels == 1 ? std::optional(-1) : std::nullopt;
  int axis;
  return nb::try_cast(wanted, axis) && axis >= -3 && axis < 3 ? std::optional((axis + 3) % 3) : std::nullopt;
}

// The box is counted in the picture after `reduce` halvings.
void plan_resize(DecodeItem& item, const Box& box, const Planes& target, int channels, int height, int width,
                 int reduce, bool nearest) {
  const Page& page = *item.file.page;
  const PageHeader& header = page.header;
  const ResizePlan plan(box, height, width, ceil_shift(header.height, reduce),
                        ceil_shift(header.width, reduce), page.smooth_levels() - reduce, page.centred(),
                        nearest);
  item.level = reduce + plan.level;
  item.out = samples_of({}, header.type(), plan.rect);
  item.resize = ResizeJob{{}, target, channels, ResizeType(header.type()), plan.rows, plan.columns};
}

// Keeps the items for which `aim` is true.
template <class Aim>
void keep_aimed(DecodeBatch& batch, const Aim& aim) {
  std::vector<DecodeItem> aimed;
  aimed.reserve(batch.items.size());
  for (DecodeItem& item : batch.items)
    if (aim(item)) aimed.push_back(std::move(item));
  batch.items = std::move(aimed);
}

// Keeps the exact palette pages whose indices follow from their colours and their source's palette alone, and
// has them give those. `entries_of` is gpucodec/_api/indices.py's.
void as_indices(DecodeBatch& batch, nb::callable entries_of) {
  std::span<const std::uint8_t> last, entries;  // the masks of a dataset mostly share one palette
  keep_aimed(batch, [&](DecodeItem& item) {
    File& file = item.file;
    const auto stored = file.metadata_value("source.palette");
    const int model = file.page->header.colour_model;
    if (!stored || !file.complete || (model != PageHeader::kRgb && model != PageHeader::kRgba) ||
        file.metadata_value("source.ties") || file.metadata_value("source.tiff"))
      return false;
    if (!std::ranges::equal(*stored, last)) {
      last = *stored;
      entries = batch.buffers.flat<const std::uint8_t>(entries_of(nb::bytes(last.data(), last.size())));
    }
    file.page = palette::as_indices(*file.page, entries);
    return file.page != nullptr;
  });
}

// Sets out what `decode` would give for each item, in `stacked` or in arrays from `empty`. Gives the arrays.
nb::list select_arrays(DecodeBatch& batch, nb::handle region, int reduce, nb::handle channel_axis,
                       std::optional<std::array<int, 2>> size, bool nearest, nb::handle stacked,
                       nb::handle empty) {
  const std::optional<ArrayView> all = stacked.is_none() ? std::nullopt : view_of(stacked);
  nb::list results;
  for (std::size_t number = 0; number < batch.count; ++number) results.append(nb::none());
  batch.held = {nb::borrow(stacked), results};
  const auto aim = [&](DecodeItem& item) {
    const PageHeader& header = item.file.page->header;
    const std::optional<Rect> full = read_region(value_for(region, item.index), header);
    const std::optional<int> axis = channel_axis_for(channel_axis, header);
    if (!full || !axis || reduce > item.file.page->deepest() || (!stacked.is_none() && !all)) return false;
    const Rect rect{full->y0 >> reduce, ceil_shift(full->y1, reduce), full->x0 >> reduce,
                    ceil_shift(full->x1, reduce)};
    const auto [height, width] = size.value_or(std::array{rect.height(), rect.width()});
    const auto [rows, columns] = ArrayView::picture_axes(*axis);
    std::array<std::int64_t, 4> shape{};
    shape[rows] = height, shape[columns] = width;
    if (*axis >= 0) shape[*axis] = header.channels;
    if (!all) {
      const nb::tuple lengths =
          *axis < 0 ? nb::make_tuple(height, width) : nb::make_tuple(shape[0], shape[1], shape[2]);
      results[item.index] = empty(lengths, kNarrowDtypes[header.dtype]);
    }
    const ArrayView view = all ? (*all)[item.index] : view_of(results[item.index]).value();
    if (view.shape != shape || view.axes != 2 + (*axis >= 0) || view.narrow_dtype() != header.dtype)
      return false;
    item.level = reduce;
    item.out = samples_of(view.planes(*axis), header.type(), rect);
    if (size) {
      const Box box{double(rect.y0), double(rect.y1), double(rect.x0), double(rect.x1)};
      plan_resize(item, box, view.planes(*axis), header.channels, height, width, reduce, nearest);
    }
    return true;
  };
  keep_aimed(batch, aim);
  return results;
}

bool channels_fit(const PageHeader& header, int channels) {
  const int model = header.colour_model;
  const bool is_gray = model == PageHeader::kGray || model == PageHeader::kGrayAlpha;
  return channels == header.channels || (is_gray && (channels == 1 || channels == 3)) ||
         (model == PageHeader::kRgba && channels == 3);
}

bool is_copy(const ResizeAxis& axis) {
  return axis.start == 0 && axis.step == 1 && axis.source_length == axis.length;
}

// Sets out what `decode_crops` does. Python has checked the lengths of the arguments.
void crop(DecodeBatch& batch, nb::handle boxes, nb::handle orientations, nb::handle out, bool nearest,
          int reduce, nb::handle lookup) {
  const auto all_boxes = batch.buffers.flat<const Box>(boxes);
  const auto all_orientations = batch.buffers.flat<const std::uint8_t>(orientations);
  const std::optional<ArrayView> all = PyList_Check(out.ptr()) ? std::nullopt : view_of(out);
  const std::optional<ArrayView> values = lookup.is_none() ? std::nullopt : view_of(lookup);
  batch.held = {nb::borrow(out), nb::borrow(lookup)};
  keep_aimed(batch, [&](DecodeItem& item) {
    const PageHeader& header = item.file.page->header;
    const std::optional<ArrayView> view = all ? (*all)[item.index] : view_of(out[item.index]);
    if (!view || view->axes != 3 || reduce > item.file.page->deepest()) return false;
    const int channels = static_cast<int>(view->shape[0]), height = static_cast<int>(view->shape[1]),
              width = static_cast<int>(view->shape[2]);
    const Box& box = all_boxes[item.index];
    const bool inside = 0 <= box.y0 && box.y0 < box.y1 && box.y1 <= ceil_shift(header.height, reduce) &&
                        0 <= box.x0 && box.x0 < box.x1 && box.x1 <= ceil_shift(header.width, reduce);
    const bool dtype_fits =
        values ? header.dtype == PageHeader::kUint8 : header.dtype == view->narrow_dtype();
    if (!inside || !dtype_fits || !channels_fit(header, channels) || !height || !width) return false;

    const int orientation = all_orientations[item.index];
    const Planes target = view->planes(0).as_stored(orientation, height, width);
    const bool turned = orientation > 4;
    plan_resize(item, box, target, channels, turned ? width : height, turned ? height : width, reduce,
                nearest);
    ResizeJob& job = *item.resize;
    if (values) job.lookup = values->data, job.lookup_size = values->item_size;
    if (is_copy(job.rows) && is_copy(job.columns) && !values && orientation == 1 &&
        channels == header.channels) {
      item.out = samples_of(target, item.out.type, item.out.rect);
      item.resize.reset();
    }
    return true;
  });
}

// A small file or picture is over before the processor's own prefetching has caught up with it. This must be
// inlined, since GCC drops the call of a function that only prefetches.
GPC_INLINE void prefetch_if_small([[maybe_unused]] const void* data, [[maybe_unused]] std::ptrdiff_t size) {
#ifdef __GNUC__
  for (std::ptrdiff_t at = 0; data && size <= 16 << 10 && at < size; at += 64)
    __builtin_prefetch(static_cast<const char*>(data) + at, 0, 2);
#endif
}

void decode(DecodeBatch& batch, int threads) {
  const nb::gil_scoped_release released;
  std::vector<std::int64_t> samples;
  for (const DecodeItem& item : batch.items)
    samples.push_back(std::max<std::int64_t>(item.samples(), item.file.sealed.size() / 8));
  for_each_item(samples, threads, poll_signals, [&](std::size_t item, ThreadPool& pool) {
    const Samples& out = batch.items[item].out;
    const auto next = batch.items[std::min(item + 1, batch.items.size() - 1)].file.sealed;
    prefetch_if_small(next.data(), std::ssize(next));
    prefetch_if_small(out.data, out.rect.height() * out.strides[2]);
    decode_item(batch.items[item], pool);
  });
}

// The numbers of the items that are still to be decoded.
nb::list left(const DecodeBatch& batch) {
  std::vector<bool> done(batch.count);
  for (const DecodeItem& item : batch.items) done[item.index] = item.done;
  nb::list numbers;
  for (std::size_t number = 0; number < batch.count; ++number)
    if (!done[number]) numbers.append(number);
  return numbers;
}

// Fills a row of gpucodec/_api/crops.py's DESCRIPTION for each ordinary file.
void describe_files(nb::sequence files, nb::handle descriptions) {
  struct Description {
    std::int64_t height, width, channels, dtype, colour, orientation, pages, pictures, axes, header_size,
        size, ok;
  };
  Buffers buffers;
  Description* next = buffers.flat<Description>(descriptions).data();
  for (nb::handle data : files) {
    Description& row = *next++;
    const auto bytes = bytes_of(data, buffers);
    if (const auto file = bytes ? read_header(*bytes) : std::nullopt) {
      const PageHeader& h = file->page->header;
      row = {h.height,
             h.width,
             h.channels,
             h.dtype,
             h.colour_model,
             h.orientation,
             1,
             1,
             2,
             static_cast<std::int64_t>(file->header_size),
             static_cast<std::int64_t>(file->size()),
             true};
    }
  }
}

const Bindings bindings([](nb::module_& m) {
  nb::class_<DecodeBatch>(m, "DecodeBatch")
      .def("__init__", open_batch, "files"_a, "max_bytes"_a.none(), "bpp"_a.none(), "index"_a.none(),
           "partial"_a, "max_samples"_a)
      .def("as_indices", as_indices)
      .def("select", select_arrays, "region"_a.none(), "reduce"_a, "channel_axis"_a.none(), "size"_a.none(),
           "nearest"_a, "stacked"_a.none(), "empty"_a)
      .def("crop", crop, "boxes"_a, "orientations"_a, "out"_a, "nearest"_a, "reduce"_a, "lookup"_a.none())
      .def("decode", decode)
      .def("left", left);
  m.def("describe_files", describe_files);
});

}  // namespace
}  // namespace gpc
