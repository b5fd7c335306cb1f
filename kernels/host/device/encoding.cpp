#include "encoding.h"

#include <map>
#include <memory>

#include "layers.h"
#include "staging.h"

namespace gpc {
namespace {

constexpr int kQuarterBitsInByte = 32;
// Of the device's price, the share that the coder seldom spends less than, by the entropy mode. A share that
// is too low fetches a plane for nothing, and one that is too high costs a second run.
constexpr double kLeastShare[] = {0.97, 0.75};

std::int64_t samples_in(const Layer& layer) {
  return layer.pictures * layer.channels * layer.height * layer.width;
}

// One file's way through the device.
struct Encoding : std::enable_shared_from_this<Encoding> {
  Encoding(DeviceJobs& all, SourceFile source) : jobs(all), file(std::move(source)) {}

  DeviceJob job() {
    std::int64_t upload = 0;
    samples = 0;
    for (const SourcePart& part : file.parts) {
      if (!part.layer) continue;
      samples += samples_in(*part.layer);
      upload += 4096 + part.layer->chunks.size() * sizeof(device::Chunk);
      if (part.on_host) upload += samples_in(*part.layer) * size_of(part.layer->type);
    }
    const auto self = shared_from_this();
    return {samples, [self](DeviceWork& work, ThreadPool& pool) { self->add(work, pool); }, upload};
  }

  // Has the device choose, for each rank, the lowest plane that the budget reaches.
  std::map<int, device::PlanePrices*> add_budget(DeviceWork& work) const {
    std::map<int, device::PlanePrices*> by_rank;
    if (!file.byte_budget || every_plane || !samples) return by_rank;
    for (const SourcePart& part : file.parts)
      if (part.layer) by_rank[part.layer->rank];
    const auto prices = work.table<device::PlanePrices>(by_rank.size());
    std::fill_n(prices.data, by_rank.size(), device::PlanePrices{});
    int ranks = 0;
    for (auto& [rank, own] : by_rank) own = prices.address + ranks++;
    const double allowance = kQuarterBitsInByte / kLeastShare[static_cast<int>(file.entropy)] *
                             static_cast<double>(*file.byte_budget);
    const device::BudgetRecord record{prices.address, ranks,
                                      static_cast<long long>(std::min(allowance, 0x1p62))};
    work.launch({kFloors, "maps", "choose_floors"}, 1, record, &device::BudgetRecord::prices);
    return by_rank;
  }

  void add(DeviceWork& work, ThreadPool& pool) {
    auto prices = add_budget(work);
    infos.clear();
    for (const SourcePart& part : file.parts) {
      if (!part.layer) continue;
      const Layer& layer = *part.layer;
      const Samples in = part.on_host
                             ? upload_samples(work, part.samples, layer.pictures, layer.channels, pool)
                             : part.samples;
      infos.push_back(analyse_on_device(work, layer, in, prices[layer.rank]));
    }
    work.afterwards(samples,
                    [this](const Downloads& downloads, ThreadPool& threads) { code(downloads, threads); });
  }

  void code(const Downloads& downloads, ThreadPool& pool) try {
    std::vector<LayerMaps> maps;
    maps.reserve(infos.size());
    Payload payload;
    for (const SourcePart& part : file.parts) {
      if (part.layer)
        payload.add(maps.emplace_back(downloaded_maps(*part.layer, infos[maps.size()], downloads)),
                    file.entropy);
      else
        payload.add_precoded(part.bytes, part.ends);
    }
    payload.code(file.byte_budget, pool);
    file.take(std::move(payload));
  } catch (const PlanesMissing&) {
    if (std::exchange(every_plane, true)) throw std::invalid_argument("the maps lack planes");
    jobs.defer(job());
  }

  DeviceJobs& jobs;
  const SourceFile file;
  std::int64_t samples = 0;
  bool every_plane = false;
  std::vector<const device::ChunkMapInfo*> infos;  // for each layer
};

}  // namespace

DeviceJob encoding_job(DeviceJobs& jobs, SourceFile file) {
  return std::make_shared<Encoding>(jobs, std::move(file))->job();
}

}  // namespace gpc
