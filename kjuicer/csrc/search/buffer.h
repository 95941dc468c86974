#pragma once

#include <sys/mman.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#include <algorithm>
#include <cstdlib>
#include <new>

#include "common.h"

namespace kjuicer {

// Asks for large pages, where the system has them: the search jumps about in hundreds of megabytes.
inline void prefer_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] size_t bytes) {
#ifdef MADV_HUGEPAGE
  const uintptr_t first = uintptr_t(data) & ~uintptr_t(4095);
  if (bytes >= size_t(4) << 20)
    madvise(reinterpret_cast<void*>(first), uintptr_t(data) + bytes - first, MADV_HUGEPAGE);
#endif
}

// Loading leaves holes in the heap that the search's large arrays never fill.
inline void return_freed_memory() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

// A growing array of plain records for loops without branches: make room, write at will, and then
// say how many records count. It grows by realloc, which moves large blocks without a second copy.
template <class T>
class Buffer {
 public:
  static constexpr size_t kSpare = 16;  // Records past the capacity, for a vector that overlaps it.

  Buffer() = default;
  Buffer(Buffer&& other) noexcept { swap(other); }
  Buffer& operator=(Buffer&& other) noexcept { return swap(other), *this; }
  ~Buffer() { std::free(data_); }

  // Returns the first record, with room for `count` more after the last.
  T* make_room(size_t count) {
    if (size_ + count >= capacity_) grow(size_ + count);
    return data_;
  }
  void resize(size_t size) {
    if (size > capacity_) grow(size);
    size_ = size;
  }
  void push_back(const T& value) { make_room(1)[size_++] = value; }
  void release() { Buffer().swap(*this); }
  void swap(Buffer& other) {
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
    std::swap(capacity_, other.capacity_);
  }

  size_t size() const { return size_; }
  size_t capacity() const { return capacity_; }
  T* data() { return data_; }
  const T* data() const { return data_; }
  const T* begin() const { return data_; }
  const T* end() const { return data_ + size_; }
  T& operator[](size_t i) { return data_[i]; }
  const T& operator[](size_t i) const { return data_[i]; }

 private:
  void grow(size_t needed) {
    if (needed >= kNone / 2)
      throw InputError("the search outgrew 2^31 entries; use narrower beams or --max-active");
    const size_t capacity = std::max(needed + 1, capacity_ + capacity_ / 2);
    void* grown = std::realloc(data_, (capacity + kSpare) * sizeof(T));
    if (!grown) throw std::bad_alloc();
    data_ = static_cast<T*>(grown);
    capacity_ = capacity;
    prefer_huge_pages(data_, (capacity + kSpare) * sizeof(T));
  }

  T* data_ = nullptr;
  size_t size_ = 0, capacity_ = 0;
};

// For the columns of a list that keeps its own size. What they hold is kept.
template <class... Buffers>
void make_room_in(size_t count, Buffers&... buffers) {
  (buffers.make_room(count), ...);
}

}  // namespace kjuicer
