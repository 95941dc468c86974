// Reading from a Python stream.
#pragma once

#include <algorithm>
#include <cstring>

#include "../bindings.h"

namespace kjuicer {

// Takes bytes from an io.BufferedReader, and never more than were asked for, so that the next
// entry of an archive stays in the stream. Call close() when done.
class ByteSource {
 public:
  explicit ByteSource(nb::handle stream) : stream_(stream) {}

  template <class T>
  T get() {
    T value;
    char* out = reinterpret_cast<char*>(&value);
    if (sizeof(T) <= size_ - position_) {
      std::memcpy(out, data_ + position_, sizeof(T));
      position_ += sizeof(T);
      return value;
    }
    for (size_t i = 0; i < sizeof(T); ++i) {
      if (at_end()) throw InputError("the data ends early: the file is truncated");
      out[i] = data_[position_++];
    }
    return value;
  }

  bool at_end() {
    if (position_ < size_) return false;
    close();
    check_interrupt();
    window_ = nb::cast<nb::bytes>(stream_.attr("peek")(1));
    data_ = window_.c_str();
    size_ = window_.size();
    return size_ == 0;
  }

  void close() {
    stream_.attr("read")(position_);
    position_ = size_ = 0;
  }

 private:
  nb::handle stream_;
  nb::bytes window_;
  const char* data_ = nullptr;
  size_t position_ = 0, size_ = 0;
};

// Reads the states of an OpenFst vector file, and returns how many there were. A count of -1 in
// the header means all up to the end. Nothing is reserved from a count, which may be corrupt.
template <class ReadFinal, class ReadArc>
int32_t read_vector_states(nb::handle stream, int64_t count, ReadFinal final, ReadArc arc) {
  ByteSource source(stream);
  int32_t state = 0;
  for (; count == -1 ? !source.at_end() : state < count; ++state) {
    final(source, state);
    int64_t num_arcs = source.get<int64_t>();
    if (num_arcs < 0 || state == INT32_MAX - 1)
      throw InputError("state " + std::to_string(state) + " is corrupt");
    while (num_arcs--) arc(source, state);
  }
  source.close();
  return state;
}

class ByteSink {
 public:
  template <class T>
  void put(const T* values, size_t count) {
    const uint8_t* first = reinterpret_cast<const uint8_t*>(values);
    bytes_.insert(bytes_.end(), first, first + count * sizeof(T));
  }
  template <class T>
  void put(T value) {
    put(&value, 1);
  }
  OutArray<uint8_t> take() { return to_array<uint8_t>(std::move(bytes_)); }

 private:
  std::vector<uint8_t> bytes_;
};

}  // namespace kjuicer
