// What the host tells the kernel of resize.cu. kernels/host/device/resize.cpp fills it in.
#pragma once

constexpr int kResizeThreads = 256;

// The strides of an array of [channel, row, column], in bytes.
struct Strides {
  long long channel, row, column;
};

struct ResizeRecord {
  const char* source;
  char* target;
  Strides source_strides, target_strides;
  // For each row or column of the result: its first source sample, and then its weights. Nearest has none.
  const int *rows, *columns;
  int row_taps, column_taps;
  int height, width, channels, type;
  const char* lookup;  // null, or the target's value for each channel and byte
  int lookup_size;
};
