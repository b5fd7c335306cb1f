// Samples to the transform's input and back: level shift, colour transform and saturation.
// The transforms call these as they fill and empty their tiles.
#pragma once

#include "tables.cuh"

// One channel of a picture, or the three of the colour transform, with any strides.
template <int kChannels>
class Samples {
 public:
  __device__ Samples(const LayerRecord& record, const Place& place)
      : base_(record.samples + place.picture * record.picture_stride + place.channel * record.channel_stride),
        channel_stride_(record.channel_stride),
        row_stride_(record.row_stride),
        column_stride_(record.column_stride),
        gain_q30_(record.geometry->gain_q30),
        gain_(record.geometry->gain),
        type_(record.geometry->type),
        offset_(record.geometry->offset),
        low_(record.geometry->low - offset_),
        high_(record.geometry->high - offset_) {}

  __device__ void load(int y, int x, int (&pixel)[kChannels]) const {
    read(y, x, pixel);
    if constexpr (kChannels == 3) {  // YCoCg-R
      const int orange = pixel[0] - pixel[2], middle = pixel[2] + (orange >> 1), green = pixel[1] - middle;
      pixel[0] = middle + (green >> 1);
      pixel[1] = orange;
      pixel[2] = green;
    }
  }

  __device__ void load(int y, int x, float (&pixel)[kChannels]) const {
    int v[kChannels];
    read(y, x, v);
    if constexpr (kChannels == 3) {  // orthogonal; the quantiser makes it orthonormal
      pixel[0] = float(v[0] + v[1] + v[2]);
      pixel[1] = float(v[0] - v[2]);
      pixel[2] = float(v[0] + v[2] - 2 * v[1]);
    } else {
      pixel[0] = float(v[0]);
    }
  }

  __device__ void store(int y, int x, const int (&pixel)[kChannels]) const {
    int v[kChannels];
    for (int c = 0; c < kChannels; ++c) v[c] = int((pixel[c] * gain_q30_ + (1 << 29)) >> 30);
    if constexpr (kChannels == 3) {
      const int middle = v[0] - (v[2] >> 1), blue = middle - (v[1] >> 1);
      v[0] = blue + v[1];
      v[1] = v[2] + middle;
      v[2] = blue;
    }
    for (int c = 0; c < kChannels; ++c) write(c, y, x, min(max(v[c], low_), high_));
  }

  __device__ void store(int y, int x, const float (&pixel)[kChannels]) const {
    float v[kChannels];
    for (int c = 0; c < kChannels; ++c) v[c] = pixel[c] * gain_;
    if constexpr (kChannels == 3) {
      const float luma = v[0], orange = v[1], middle = luma + v[2];
      v[0] = middle + orange;
      v[1] = luma - (v[2] + v[2]);
      v[2] = middle - orange;
    }
    for (int c = 0; c < kChannels; ++c) {
      write(c, y, x, __float2int_rn(fminf(fmaxf(v[c], float(low_)), float(high_))));
    }
  }

 private:
  __device__ char* address(int channel, int y, int x) const {
    return base_ + channel * channel_stride_ + y * row_stride_ + x * column_stride_;
  }

  template <class T>
  __device__ void read_as(int y, int x, int (&pixel)[kChannels]) const {
    for (int c = 0; c < kChannels; ++c) pixel[c] = *reinterpret_cast<const T*>(address(c, y, x)) - offset_;
  }

  // The type is the same for a whole block, so no warp diverges on it.
  __device__ void read(int y, int x, int (&pixel)[kChannels]) const {
    switch (type_) {
      case kUint8:
        return read_as<unsigned char>(y, x, pixel);
      case kInt8:
        return read_as<signed char>(y, x, pixel);
      case kUint16:
        return read_as<unsigned short>(y, x, pixel);
      case kInt16:
        return read_as<short>(y, x, pixel);
      default:
        return read_as<int>(y, x, pixel);
    }
  }

  __device__ void write(int channel, int y, int x, int value) const {
    char* target = address(channel, y, x);
    if (type_ <= kInt8) {
      *target = char(value + offset_);
    } else if (type_ <= kInt16) {
      *reinterpret_cast<short*>(target) = short(value + offset_);
    } else {
      *reinterpret_cast<int*>(target) = value + offset_;
    }
  }

  char* base_;
  i64 channel_stride_, row_stride_, column_stride_, gain_q30_;
  float gain_;
  int type_, offset_, low_, high_;
};
