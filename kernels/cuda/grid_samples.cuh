// What the passes do to one sample, for the CUDA kernels and for kernels/host/grid alike.
//
// Whoever includes this has defined GRID_FUNCTION. All arithmetic is in 64-bit integers or in single float64
// operations, with no float32 and no conversion instruction. So a GPU's flushing of float32 denormals changes
// nothing, and a host compiler can vectorise it for AVX2, which cannot convert 64-bit integers.
#pragma once

#include "grid_jobs.cuh"

constexpr u64 kSignBit = u64(1) << 63;

// Which arithmetic a dtype takes. On the host this is a constant in each loop.
enum Form { kShortInteger, kLongInteger, kHalf, kSingle, kDouble };

GRID_FUNCTION Form form_of(const View& view) {
  if (view.kind != kFloat) return view.bytes == 8 ? kLongInteger : kShortInteger;
  return view.bytes == 2 ? kHalf : view.bytes == 4 ? kSingle : kDouble;
}

GRID_FUNCTION bool is_float(Form form) { return form >= kHalf; }
GRID_FUNCTION int float_width(Form form) { return form == kHalf ? 16 : form == kSingle ? 32 : 64; }
GRID_FUNCTION bool holds(KeyRange range, i64 key) { return (key >= range.least) & (key <= range.greatest); }
GRID_FUNCTION bool holds(const Ordinary& keys, i64 key) {
  return holds(keys.within, key) & !holds(keys.fill, key);
}

// The signed integer in the low `width` bits.
GRID_FUNCTION i64 wrapped(u64 value, int width) {
  const u64 sign = u64(1) << (width - 1);
  return i64(((value & (2 * sign - 1)) ^ sign) - sign);
}

// ---- Samples in memory ----

GRID_FUNCTION i64 samples_in(const View& view) {
  return view.shape[0] * view.shape[1] * view.shape[2] * view.shape[3];
}

// Where the sample is that has this number in C order.
GRID_FUNCTION char* address_of(const View& view, i64 index) {
  if (view.dense) return view.data + index * view.bytes;
  i64 offset = 0;
#ifdef __CUDACC__
#pragma unroll 1  // or the shape and the strides would take up a quarter of the registers
#endif
  for (int axis = 3; axis > 0; --axis) {
    const i64 outer = index / view.shape[axis];
    offset += (index - outer * view.shape[axis]) * view.strides[axis];
    index = outer;
  }
  return view.data + offset + index * view.strides[0];
}

GRID_FUNCTION i64 read(const char* at, i64 bytes, bool is_unsigned) {
  if (bytes == 8) return *reinterpret_cast<const i64*>(at);
  if (bytes == 4)
    return is_unsigned ? i64(*reinterpret_cast<const unsigned*>(at)) : *reinterpret_cast<const int*>(at);
  if (bytes == 2)
    return is_unsigned ? i64(*reinterpret_cast<const unsigned short*>(at))
                       : *reinterpret_cast<const short*>(at);
  return is_unsigned ? i64(static_cast<unsigned char>(*at)) : static_cast<signed char>(*at);
}

GRID_FUNCTION void write(char* at, i64 bytes, i64 value) {
  if (bytes == 8) *reinterpret_cast<i64*>(at) = value;
  if (bytes == 4) *reinterpret_cast<int*>(at) = int(value);
  if (bytes == 2) *reinterpret_cast<short*>(at) = short(value);
  if (bytes == 1) *at = char(value);
}

// Turns the bits that `read` gives into a key, and a key back into those bits.
struct KeyFlip {
  i64 if_negative, always;

  GRID_FUNCTION i64 operator()(i64 value) const { return value ^ (value < 0 ? if_negative : 0) ^ always; }
};

GRID_FUNCTION KeyFlip flip_of(const View& view) {
  const u64 sign = u64(1) << (8 * view.bytes - 1);
  return {view.kind == kFloat ? i64(sign - 1) : 0, view.kind == kUnsigned ? i64(sign & kSignBit) : 0};
}

GRID_FUNCTION i64 key_at(const View& view, i64 index) {
  return flip_of(view)(read(address_of(view, index), view.bytes, view.kind == kUnsigned));
}

// ---- Conversions, all to nearest with ties to even ----

union Bits {
  u64 integer;
  double real;
};

GRID_FUNCTION double real_of(u64 integer) { return Bits{integer}.real; }

GRID_FUNCTION u64 bits_of(double real) {
  Bits bits;
  bits.real = real;
  return bits.integer;
}

GRID_FUNCTION double power_of_two(i64 exponent) { return real_of(u64(1023 + exponent) << 52); }

// The halves go into the mantissas of 2^84 and 2^52, and only their sum is rounded.
GRID_FUNCTION double from_halves(u64 value, double offset) {
  const double high = real_of(bits_of(0x1p84) | value >> 32),
               low = real_of(bits_of(0x1p52) | (value & 0xffffffff));
  return (high - (0x1p84 + 0x1p52 + offset)) + low;
}
GRID_FUNCTION double from_unsigned(u64 value) { return from_halves(value, 0); }
GRID_FUNCTION double from_signed(i64 value) { return from_halves(u64(value) ^ kSignBit, 0x1p63); }

// For magnitudes of up to 2^62. The first sum rounds to a multiple of 2^32, and the second rounds the rest.
GRID_FUNCTION i64 nearest(double value) {
  const double high = value + 0x1.8p84, low = (value - (high - 0x1.8p84)) + 0x1.8p52;
  return i64((bits_of(high) << 32) + (bits_of(low) - bits_of(0x1.8p52)));
}

// The value of a finite float with this many stored mantissa bits and this least exponent.
GRID_FUNCTION double widened(i64 key, int mantissa, int least_exponent) {
  const i64 magnitude = key < 0 ? ~key : key;
  const u64 bits = (u64(magnitude) << (52 - mantissa)) + (u64(1022 + least_exponent) << 52);
  const double denormal = real_of(bits + (u64(1) << 52)) - power_of_two(least_exponent);
  return real_of((magnitude < i64(1) << mantissa ? bits_of(denormal) : bits) | (u64(key) & kSignBit));
}

// The key of the nearest such float, for a value within its range.
GRID_FUNCTION i64 narrowed(double value, int mantissa, int least_exponent) {
  const int spare = 52 - mantissa;
  const u64 absolute = bits_of(value) & ~kSignBit, bits = absolute - (u64(1022 + least_exponent) << 52);
  const u64 normal = (bits + (u64(1) << (spare - 1)) - 1 + (bits >> spare & 1)) >> spare;
  const double anchor = power_of_two(least_exponent + spare);  // its spacing is the least denormal
  const u64 denormal = bits_of(real_of(absolute) + anchor) - bits_of(anchor);
  const i64 magnitude = i64(real_of(absolute) < power_of_two(least_exponent) ? denormal : normal);
  return i64(bits_of(value)) < 0 ? ~magnitude : magnitude;
}

GRID_FUNCTION double value_of(Form form, i64 key) {
  if (form == kDouble) return real_of(key < 0 ? u64(key) ^ ~kSignBit : u64(key));
  return form == kSingle ? widened(key, 23, -126) : widened(key, 10, -14);
}

// The format gets to float16 by way of float32.
GRID_FUNCTION i64 key_of(Form form, double value) {
  if (form == kDouble) return i64(i64(bits_of(value)) < 0 ? bits_of(value) ^ ~kSignBit : bits_of(value));
  const i64 single = narrowed(value, 23, -126);
  return form == kSingle ? single : narrowed(widened(single, 23, -126), 10, -14);
}

// ---- Describing an array ----

// The least and the greatest of some keys, as two words that start at zero and can only grow.
struct Ends {
  u64 down, up;

  GRID_FUNCTION void add(i64 key) {
    const u64 rank = u64(key) ^ kSignBit;
    down = ~rank > down ? ~rank : down;
    up = rank > up ? rank : up;
  }
  GRID_FUNCTION KeyRange range() const { return {i64(~down ^ kSignBit), i64(up ^ kSignBit)}; }
};

// Which range of a scan a key belongs to, with `kRing` for any ordinary key.
GRID_FUNCTION ScanJob::Range range_of(const Ordinary& ordinary, i64 key) {
  if (holds(ordinary.within, key)) return holds(ordinary.fill, key) ? ScanJob::kFills : ScanJob::kRing;
  const bool infinite = key == ordinary.within.least - 1 || key == ordinary.within.greatest + 1;
  return infinite ? ScanJob::kInfinities : ScanJob::kNans;
}

GRID_FUNCTION u64 multiple_of(Form form, KeyFlip flip, i64 key, double unit) {
  return u64(is_float(form) ? nearest(value_of(form, key) / unit) : flip(key));
}

// In fixed point, rounded up, and at most 2^62.
GRID_FUNCTION u64 squared_error(Form form, i64 key, i64 other, double unit) {
  const u64 distance = key > other ? u64(key) - u64(other) : u64(other) - u64(key);
  const double own = is_float(form) ? value_of(form, key) : from_unsigned(distance);
  const double error = own / unit - (is_float(form) ? value_of(form, other) : 0) / unit;
  const double square = error * error * power_of_two(kFractionBits),
               capped = square < 0x1p62 ? square : 0x1p62;
  const i64 whole = nearest(capped);
  const u64 rounded_up = u64(from_signed(whole) < capped ? whole + 1 : whole);
  return unit == 0 ? u64(key != other) : rounded_up;
}

// ---- Samples to layers ----

// The mask's sample for a special value. The first place also stands for every NaN that is not listed.
GRID_FUNCTION i64 place_of(const Grid& grid, i64 key) {
  for (i64 place = grid.special_count; place > 1; --place)
    if (key == grid.specials[place - 1]) return place;
  return 1;
}

// The index less the first index.
GRID_FUNCTION u64 level_of(Form form, const Grid& grid, i64 key) {
  if (is_float(form)) return u64(nearest(value_of(form, key) / grid.floats.step)) - u64(grid.floats.first);
  const u64 above = u64(key) - u64(grid.integers.low), step = grid.integers.step;
  if (form == kLongInteger)
    return step == 1 ? above : above / step + (above % step >= grid.integers.second_start);
  // Below 2^33, a float64 quotient is precise enough to be rounded down.
  return u64(
      nearest((from_unsigned(above + step - grid.integers.second_start) + 0.5) / from_unsigned(step) - 0.5));
}

// Carries into the base what is beyond a fine part that is centred on zero.
GRID_FUNCTION Parts centred(const Grid& grid, i64 base, i64 fine) {
  const i64 one = i64(1) << grid.fine_bits, rest = fine + one / 2;
  return {base + (rest >> grid.fine_bits), (rest & (one - 1)) - one / 2};
}

GRID_FUNCTION Parts parts_of(Form form, const Grid& grid, i64 key) {
  const u64 level = level_of(form, grid, key), low_bits = (u64(1) << grid.fine_bits) - 1;
  const u64 base = (level >> grid.fine_bits) - (grid.pivot_level >> grid.fine_bits);
  return centred(grid, i64(base), i64((level & low_bits) - (grid.pivot_level & low_bits)));
}

// Takes a limb off an integer of `width` bits, and returns it.
GRID_FUNCTION i64 take_limb(i64& value, int width) {
  const i64 limb = wrapped(u64(value), kLimbBits);
  value = wrapped(u64(value) - u64(limb), width) >> kLimbBits;
  return limb;
}

// ---- Layers to samples ----

GRID_FUNCTION i64 with_limb(i64 total, i64 limb, int place) {
  return i64(u64(total) + (u64(limb) << place * kLimbBits));
}

GRID_FUNCTION i64 float_at(Form form, const Grid& grid, double index) {
  const double value = index * grid.floats.step, raised = value < grid.floats.low ? grid.floats.low : value;
  return key_of(form, raised > grid.floats.high ? grid.floats.high : raised);
}

GRID_FUNCTION i64 from_mean(Form form, const Grid& grid, double mean) {
  return float_at(form, grid, mean * power_of_two(grid.fine_bits) + from_signed(grid.pivot));
}

// The key for any parts, such as a cut file has.
GRID_FUNCTION i64 from_parts(Form form, const Grid& grid, Parts parts) {
  const u64 offset = (u64(parts.base) << grid.fine_bits) + u64(parts.fine);
  if (is_float(form)) return float_at(form, grid, from_signed(i64(offset + u64(grid.pivot))));
  // An index may need 65 bits, so it is compared with the ends in two parts.
  const Parts at = centred(grid, parts.base, parts.fine), least = grid.integers.least,
              most = grid.integers.most;
  const bool too_low = (at.base < least.base) | ((at.base == least.base) & (at.fine <= least.fine));
  const bool too_high = (at.base > most.base) | ((at.base == most.base) & (at.fine >= most.fine));
  const i64 key = too_low ? grid.integers.low : i64(offset * grid.integers.step + u64(grid.pivot));
  return too_high ? grid.integers.high : key;
}

GRID_FUNCTION i64 corrected(Form form, const Grid& grid, i64 key, i64 correction) {
  const i64 high = wrapped(u64(key >> grid.shift) + u64(correction), float_width(form));
  return wrapped(u64(high) << grid.shift | (high < 0 ? (u64(1) << grid.shift) - 1 : 0), float_width(form));
}

// For a sample that is not special.
GRID_FUNCTION i64 without_fill(const Grid& grid, i64 key) {
  return holds(grid.fill, key) ? grid.substitute : key;
}

// The correction that makes a float exact. `place` is its sample of the mask.
GRID_FUNCTION i64 exact_correction(Form form, const Grid& grid, i64 key, Parts parts, i64 place) {
  const i64 rebuilt = place == 0 ? from_parts(form, grid, parts) : place == 1 ? grid.specials[0] : key;
  return wrapped(u64(key >> grid.shift) - u64(rebuilt >> grid.shift), float_width(form));
}

// Whether a float that is not special needs that correction to be within the bound.
GRID_FUNCTION bool beyond_bound(Form form, const Grid& grid, i64 key, Parts parts) {
  const i64 settled = without_fill(grid, corrected(form, grid, from_parts(form, grid, parts), 0));
  return real_of(bits_of(value_of(form, key) - value_of(form, settled)) & ~kSignBit) > grid.floats.bound;
}
