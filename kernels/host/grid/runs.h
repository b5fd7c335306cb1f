// Runs of samples as 64-bit integers: from memory of any dtype and strides, and back. Part of all.h.

constexpr int kRun = 256;
using Run = i64[kRun];

template <Form kForm>
using FormConstant = std::integral_constant<Form, kForm>;

// Calls visit(form, start, count) for each run of a span, with the view's form as a constant.
template <class Visit>
void for_each_run(const View& view, Span span, const Visit& visit) {
  const auto with = [&](auto form) {
    for (i64 start = span.start; start < span.stop; start += kRun)
      visit(form, start, int(std::min<i64>(kRun, span.stop - start)));
  };
  switch (form_of(view)) {
    case kShortInteger:
      return with(FormConstant<kShortInteger>());
    case kLongInteger:
      return with(FormConstant<kLongInteger>());
    case kHalf:
      return with(FormConstant<kHalf>());
    case kSingle:
      return with(FormConstant<kSingle>());
    case kDouble:
      return with(FormConstant<kDouble>());
  }
}

template <class T>
void read_as(const char* from, i64 stride, int count, i64* __restrict to) {
  if (stride == sizeof(T))
    for (int n = 0; n < count; ++n) to[n] = reinterpret_cast<const T*>(from)[n];
  else
    for (int n = 0; n < count; ++n) to[n] = *reinterpret_cast<const T*>(from + n * stride);
}

template <class T>
void write_as(const i64* __restrict from, int count, char* to, i64 stride) {
  if (stride == sizeof(T))
    for (int n = 0; n < count; ++n) reinterpret_cast<T*>(to)[n] = T(from[n]);
  else
    for (int n = 0; n < count; ++n) *reinterpret_cast<T*>(to + n * stride) = T(from[n]);
}

void read_run(const char* from, i64 stride, i64 bytes, bool is_unsigned, int count, i64* to) {
  if (bytes == 1) (is_unsigned ? read_as<unsigned char> : read_as<signed char>)(from, stride, count, to);
  if (bytes == 2) (is_unsigned ? read_as<unsigned short> : read_as<short>)(from, stride, count, to);
  if (bytes == 4) (is_unsigned ? read_as<unsigned> : read_as<int>)(from, stride, count, to);
  if (bytes == 8) read_as<i64>(from, stride, count, to);
}

void write_run(const i64* from, int count, char* to, i64 stride, i64 bytes) {
  if (bytes == 1) write_as<signed char>(from, count, to, stride);
  if (bytes == 2) write_as<short>(from, count, to, stride);
  if (bytes == 4) write_as<int>(from, count, to, stride);
  if (bytes == 8) write_as<i64>(from, count, to, stride);
}

// Calls visit(address, stride, first, count) for each part of a run that has one stride.
template <class Visit>
void for_each_stretch(const View& view, i64 start, int count, const Visit& visit) {
  if (view.dense) return visit(address_of(view, start), view.bytes, 0, count);
  for (int done = 0, length; done < count; done += length) {
    length = int(std::min<i64>(count - done, view.shape[3] - (start + done) % view.shape[3]));
    visit(address_of(view, start + done), view.strides[3], done, length);
  }
}

void flip_run(const View& view, int count, i64* values) {
  const KeyFlip flip = flip_of(view);
  if (flip.if_negative || flip.always)
    for (int n = 0; n < count; ++n) values[n] = flip(values[n]);
}

void load_keys(const View& view, i64 start, int count, i64* keys) {
  for_each_stretch(view, start, count, [&](const char* from, i64 stride, int first, int length) {
    read_run(from, stride, view.bytes, view.kind == kUnsigned, length, keys + first);
  });
  flip_run(view, count, keys);
}

// This spoils the keys.
void store_keys(const View& view, i64 start, int count, i64* keys) {
  flip_run(view, count, keys);
  for_each_stretch(view, start, count, [&](char* to, i64 stride, int first, int length) {
    write_run(keys + first, length, to, stride, view.bytes);
  });
}

// A layer that is absent holds zeros, and takes nothing.
void load(const Layer& layer, i64 start, int count, i64* values) {
  if (layer.data)
    return read_run(layer.data + start * layer.bytes, layer.bytes, layer.bytes, false, count, values);
  std::fill_n(values, count, 0);
}

void store(const Layer& layer, i64 start, int count, const i64* values) {
  if (layer.data) write_run(values, count, layer.data + start * layer.bytes, layer.bytes, layer.bytes);
}
