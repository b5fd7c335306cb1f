// Codes a cell that no guess has found, as numbers, as in gpucodec/_pages/palette/strangers.py.
#pragma once

#include <cstdlib>
#include <optional>

#include "decisions.h"
#include "neighbours.h"

namespace gpc::palette {

// What the cells of a substream are: indices below `entries`, or, if that is 0, colours of `channels` bytes.
struct Alphabet {
  int entries, channels;
};

GPC_INLINE Word mix(Word hash, Word high, Word low) {
  hash = (hash + (high << 32) + low + 1) * 0x9e3779b97f4a7c15;
  return hash ^ hash >> 32;
}

template <class Side>
class StrangerCoder {
  using enum Neighbours::Place;

 public:
  StrangerCoder(Side& side, Alphabet alphabet) : side_(side), alphabet_(alphabet) {}

  std::uint32_t code(std::uint32_t truth, const Neighbours& near) {
    return alphabet_.entries ? code_index(truth, near) : code_colour(truth, near);
  }

 private:
  static constexpr int kActivities = 12, kRecentBits = 12;

  struct Prediction {
    int value, activity, lean;
  };
  // The last colour that began with certain bytes, and whether the one before it was the same.
  struct Recent {
    std::uint32_t cell, again;
  };
  struct ColourModel {
    Odds is_recent[3][2][4][2];
    NumberOdds<8> step[4][kActivities][5];
    Recent recent[3][1 << kRecentBits];
  };

  GPC_INLINE static Prediction predict(const Neighbours& near, auto part) {
    const int up = part(near[kUp]), down = part(near[kDown]), left = part(near[kLeft]);
    const int upper = left - part(near[kUpLeft]), lower = left - part(near[kDownLeft]);
    const int value =
        std::clamp((up + down) >> 1, std::min(up + upper, down + lower), std::max(up + upper, down + lower));
    const int activity = bits_of(std::abs(up - down) + std::abs(upper) + std::abs(lower));
    const int lean = up + down + left - 3 * value;
    return {value, std::min(activity, kActivities - 1), (lean > 0) + (lean >= 0)};
  }

  std::uint32_t code_index(std::uint32_t truth, const Neighbours& near) {
    const Prediction guess = predict(near, [](std::uint32_t cell) { return static_cast<int>(cell); });
    const int last = alphabet_.entries - 1, start = std::clamp(guess.value, 0, last);
    const int offered =
        number_of(near.likeness(start) != 0, near.likeness(start + 1) != 0, near.likeness(start - 1) != 0);
    const Word step =
        code_number(side_, (*index_step_)[guess.activity][guess.lean][offered], Word{truth} - start);
    return std::clamp(start + static_cast<int>(step), 0, last);
  }

  // A colour's bytes are coded from the lowest. After each, the last colour that began so is offered.
  std::uint32_t code_colour(std::uint32_t truth, const Neighbours& near) {
    if (!colours_) colours_.emplace();
    ColourModel& model = **colours_;
    std::uint32_t cell = 0, refused = near[kUp];
    Recent* offers[3];
    int error = 0, surprise = 0, channel = 0;
    for (; channel < alphabet_.channels; ++channel) {
      const int shift = 8 * channel;
      if (channel) {
        Recent& offer = model.recent[channel - 1][mix(0, 0, cell) >> (64 - kRecentBits)];
        offers[channel - 1] = &offer;
        if ((offer.cell & ((1u << shift) - 1)) == cell && offer.cell != refused) {
          Odds& odds = model.is_recent[channel - 1][offer.again][recalls_][surprise > 2];
          if (code_bit(side_, odds, truth == offer.cell)) {
            cell = offer.cell;
            break;
          }
          refused = offer.cell;
        }
      }
      const auto byte = [shift](std::uint32_t each) { return static_cast<int>(each >> shift & 255); };
      const bool follows = channel == 1 || channel == 2;
      Prediction guess = predict(near, byte);
      if (follows) {  // what matters is how the difference from the byte before varies
        const auto difference = [&](std::uint32_t each) { return byte(each) - byte(each << 8); };
        guess.activity = predict(near, difference).activity;
      }
      const int start = std::clamp(guess.value + (follows ? error : 0), 0, 255);
      const auto step = static_cast<std::int8_t>(
          code_number(side_, model.step[channel][guess.activity][channel ? surprise : guess.lean],
                      static_cast<std::int8_t>(byte(truth) - start)));
      cell |= static_cast<std::uint32_t>((start + step) & 255) << shift;
      error = byte(cell) - guess.value;
      surprise = std::min(bits_of(std::abs(step)), 4);
    }
    recalls_ = (2 * recalls_ + (channel == 1)) & 3;
    for (int i = 0; i < std::min(channel, alphabet_.channels - 1); ++i)
      *offers[i] = {cell, offers[i]->cell == cell};
    return cell;
  }

  Side& side_;
  Alphabet alphabet_;
  Fresh<std::array<NumberOdds<16>[3][8], kActivities>> index_step_;
  std::optional<Fresh<ColourModel>> colours_;
  int recalls_ = 0;  // whether each of the last two colours was found by its first byte
};

}  // namespace gpc::palette
