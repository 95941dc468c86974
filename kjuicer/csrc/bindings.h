// Helpers for the files that make up the _core module.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/tuple.h>

#include <utility>
#include <vector>

#include "common.h"

namespace kjuicer {

namespace nb = nanobind;
using namespace nb::literals;

template <class T, int kDimensions = 1>
using InArray = nb::ndarray<const T, nb::ndim<kDimensions>, nb::c_contig, nb::device::cpu>;
template <class T>
using OutArray = nb::ndarray<nb::numpy, T, nb::ndim<1>>;

template <class T>
Span<T> span(const InArray<T>& array) {
  return {array.data(), array.size()};
}

// Records of 4-byte fields cross the border as flat int32 arrays.
template <class Record>
Span<Record> records(const InArray<int32_t>& array) {
  if (array.size() * 4 % sizeof(Record)) throw InputError("an array holds part of a record");
  return {reinterpret_cast<const Record*>(array.data()), array.size() * 4 / sizeof(Record)};
}

// Hands a vector to NumPy without a copy, as a flat array of Scalar.
template <class Scalar, class T>
OutArray<Scalar> to_array(std::vector<T>&& values) {
  auto* owned = new std::vector<T>(std::move(values));
  nb::capsule owner(owned, [](void* p) noexcept { delete static_cast<std::vector<T>*>(p); });
  return OutArray<Scalar>(owned->data(), {owned->size() * sizeof(T) / sizeof(Scalar)}, owner);
}

template <class Work>
auto without_gil(Work&& work) {
  nb::gil_scoped_release release;
  return work();
}

// A static instance adds a file's functions and classes to the module.
struct Bindings {
  using Function = void (*)(nb::module_&);
  explicit Bindings(Function function) { all().push_back(function); }
  static std::vector<Function>& all();
};

}  // namespace kjuicer
