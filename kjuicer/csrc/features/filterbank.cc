#include "features/filterbank.h"

#include <algorithm>
#include <cmath>

namespace kjuicer {

Filterbank::Filterbank(Span<float> window, Span<float> filters, size_t points, FrameOptions options)
    : window_(window.begin(), window.end()), points_(points), options_(options) {
  if (points < 2 || (points & (points - 1)) || window.size == 0 || window.size > 2 * points ||
      filters.size % points)
    throw InputError("the window and the filters do not fit an FFT of a power of two");
  for (const float* row = filters.begin(); row != filters.end(); row += points) {
    const float *first = row, *end = row + points;
    while (first != end && *first == 0) ++first;
    while (first != end && end[-1] == 0) --end;
    filters_.push_back({size_t(first - row), {first, end}});
  }
  bit_reversed_.resize(points);
  for (size_t k = 0; k < points; ++k) {
    const double angle = -M_PI * k / points;
    rotations_.push_back({float(std::cos(angle)), float(std::sin(angle))});
    bit_reversed_[k] = bit_reversed_[k / 2] / 2 + (k % 2 ? points / 2 : 0);
  }
}

// Removes the mean, and applies pre-emphasis and the window. Returns the energy.
FourFloats Filterbank::shape(FourFloats* frame) const {
  const size_t size = window_.size();
  FourFloats mean{}, energy{};
  if (options_.remove_dc_offset) {
    for (size_t i = 0; i < size; ++i) mean += frame[i];
    mean /= float(size);
  }
  const float preemphasis = options_.preemphasis;
  const bool raw_energy = options_.raw_energy;
  const float* window = window_.data();
  FourFloats previous = frame[0] - mean;
  for (size_t i = 0; i < size; ++i) {
    const FourFloats sample = frame[i] - mean;
    const FourFloats shaped = (sample - preemphasis * previous) * window[i];
    energy += raw_energy ? sample * sample : shaped * shaped;
    frame[i] = shaped;
    previous = sample;
  }
  return energy;
}

// Cooley and Tukey's FFT of the frame taken as complex numbers: each even sample is a real part,
// and the next is its imaginary part. Each pass joins pairs of transforms of `half` values.
void Filterbank::half_size_fft(const FourFloats* frame, Complex* values) const {
  const size_t points = points_;
  for (size_t k = 0; k < points; k += 2) {  // The first pass needs no rotation.
    const FourFloats *a = frame + 2 * bit_reversed_[k], *b = a + points;
    values[k] = {a[0] + b[0], a[1] + b[1]};
    values[k + 1] = {a[0] - b[0], a[1] - b[1]};
  }
  for (size_t half = 2; half < points; half *= 2) {
    const size_t step = points / half;
    for (size_t k = 0; k < half; ++k) {
      const auto [cosine, sine] = rotations_[k * step];
      for (size_t i = k; i < points; i += 2 * half) {
        const Complex a = values[i], b = values[i + half];
        const FourFloats real = b.real * cosine - b.imaginary * sine;
        const FourFloats imaginary = b.real * sine + b.imaginary * cosine;
        values[i] = {a.real + real, a.imaginary + imaginary};
        values[i + half] = {a.real - real, a.imaginary - imaginary};
      }
    }
  }
}

// Values k and points - k of the half-size FFT give the transforms of the even and of the odd
// samples at k. One more rotation joins these into the frame's own, at both places.
void Filterbank::spectrum(const Complex* values, FourFloats* power) const {
  const size_t points = points_;
  const auto square = [](FourFloats x) { return x * x; };
  power[0] = square(values[0].real + values[0].imaginary);
  for (size_t k = 1; k <= points / 2; ++k) {
    const Complex a = values[k], b = values[points - k];
    const Complex even{a.real + b.real, a.imaginary - b.imaginary};
    const Complex odd{a.imaginary + b.imaginary, b.real - a.real};
    const auto [cosine, sine] = rotations_[k];
    const FourFloats real = odd.real * cosine - odd.imaginary * sine;
    const FourFloats imaginary = odd.real * sine + odd.imaginary * cosine;
    power[k] = 0.25f * (square(even.real + real) + square(even.imaginary + imaginary));
    power[points - k] = 0.25f * (square(even.real - real) + square(even.imaginary - imaginary));
  }
  if (options_.use_power) return;
  for (size_t k = 0; k < points; ++k)
    for (size_t place = 0; place < kFour; ++place) power[k][place] = std::sqrt(power[k][place]);
}

std::vector<float> Filterbank::analyze(Span<float> signal, Span<int64_t> starts) const {
  const size_t size = window_.size(), width = filters_.size() + 1;
  for (int64_t start : starts)
    if (start < 0 || size_t(start) + size > signal.size)
      throw InputError("a frame lies outside the signal");
  std::vector<float> result(starts.size * width);
  std::vector<FourFloats> frame(2 * points_), power(points_), row(width);
  std::vector<Complex> values(points_);
  for (size_t first = 0; first < starts.size; first += kFour) {
    const size_t count = std::min(kFour, starts.size - first);
    const float* samples[kFour];  // The last frame fills any places that are left over.
    for (size_t place = 0; place < kFour; ++place)
      samples[place] = signal.data + starts[first + std::min(place, count - 1)];
    for (size_t i = 0; i < size; ++i)
      frame[i] = FourFloats{samples[0][i], samples[1][i], samples[2][i], samples[3][i]};
    row.back() = shape(frame.data());
    half_size_fft(frame.data(), values.data());
    spectrum(values.data(), power.data());
    for (size_t f = 0; f < filters_.size(); ++f) {
      const FourFloats* point = power.data() + filters_[f].first_point;
      FourFloats sum{};
      for (float weight : filters_[f].weights) sum += weight * *point++;
      row[f] = sum;
    }
    for (size_t place = 0; place < count; ++place)
      for (size_t f = 0; f < width; ++f) result[(first + place) * width + f] = row[f][place];
  }
  return result;
}

}  // namespace kjuicer
