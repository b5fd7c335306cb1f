#include "resize.h"

namespace gpc {
namespace device {
#include "../../cuda/resize_record.h"
}  // namespace device

void resize_on_device(DeviceWork& work, const ResizeJob& job) {
  using Record = device::ResizeRecord;
  const auto table_of = [&](const ResizeAxis& axis) {
    const auto table = work.table<std::int32_t>(axis.table_size());
    axis.write_table(table.data);
    return table.address;
  };
  const auto strides_of = [](const Planes& planes) {
    return device::Strides{planes.strides[0], planes.strides[1], planes.strides[2]};
  };
  const Record record{.source = job.source.data,
                      .target = job.target.data,
                      .source_strides = strides_of(job.source),
                      .target_strides = strides_of(job.target),
                      .rows = table_of(job.rows),
                      .columns = table_of(job.columns),
                      .row_taps = job.rows.taps(),
                      .column_taps = job.columns.taps(),
                      .height = job.rows.length,
                      .width = job.columns.length,
                      .channels = job.channels,
                      .type = static_cast<int>(job.type),
                      .lookup = job.lookup,
                      .lookup_size = job.lookup_size};
  const std::int64_t pixels = std::int64_t{record.height} * record.width;
  work.launch({kResize, "resize", "resize"}, (pixels + device::kResizeThreads - 1) / device::kResizeThreads,
              record, &Record::source, &Record::rows, &Record::columns);
}

}  // namespace gpc
