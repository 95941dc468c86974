#include "features/filterbank.h"

#include <algorithm>
#include <cmath>

#include "lanes.h"

KJUICER_INLINED_BEGIN
namespace kjuicer {

Filterbank::Filterbank(Span<float> window, Span<float> filters, size_t points, FrameOptions options)
    : window_(window.begin(), window.end()), points_(points), options_(options) {
  if (points < 2 || (points & (points - 1)) || window.size < points || window.size > 2 * points ||
      filters.size % points)
    throw InputError("the window and the filters do not fit an FFT of a power of two");
  for (const float* row = filters.begin(); row != filters.end(); row += points) {
    const float *first = row, *end = row + points;
    while (first != end && *first == 0) ++first;
    while (first != end && end[-1] == 0) --end;
    filters_.push_back({size_t(first - row), {first, end}});
  }
  bit_reversed_.resize(points);
  for (size_t k = 0; k < points; ++k)
    bit_reversed_[k] = bit_reversed_[k / 2] / 2 + (k % 2 ? points / 2 : 0);
  for (size_t k = 0; k < 2 * points; ++k) {
    const double angle = -M_PI * k / points;
    rotations_.push_back({float(std::cos(angle)), float(std::sin(angle))});
  }
}

// The work on one group of frames, and its memory.
template <class L>
class Filterbank::Frames {
 public:
  explicit Frames(const Filterbank& bank)
      : bank_(bank), samples_(2 * bank.points_), values_(2 * bank.points_), row_(width()) {}

  size_t width() const { return bank_.filters_.size() + 1; }

  void analyze(const float* signal, const int64_t* starts, size_t count, float* rows) {
    const float* frames[L::kCount];  // The last frame fills any spare lanes.
    for (size_t lane = 0; lane < L::kCount; ++lane)
      frames[lane] = signal + starts[std::min(lane, count - 1)];
    fill_lanes<L>(samples_.data(), frames, bank_.window_.size());
    Floats* row = row_.data();
    row[width() - 1] = shape(samples_.data());
    Complex* values = reinterpret_cast<Complex*>(values_.data());
    half_size_fft(samples_.data(), values);
    Floats* power = samples_.data();  // A window is never shorter, so the zeros after it stay.
    spectrum(values, power);
    for (const Filter& filter : bank_.filters_) {
      const Floats* point = power + filter.first_point;
      Floats sum{};
      for (float weight : filter.weights) sum += weight * *point++;
      *row++ = sum;
    }
    for (size_t lane = 0; lane < count; ++lane)
      read_lane<L>(row_.data(), lane, rows + lane * width(), width());
  }

 private:
  using Floats = typename L::Floats;
  struct Complex {
    Floats real, imaginary;

    Complex operator+(const Complex& z) const { return {real + z.real, imaginary + z.imaginary}; }
    Complex operator-(const Complex& z) const { return {real - z.real, imaginary - z.imaginary}; }
    Complex operator*(Rotation r) const {
      return {real * r.cosine - imaginary * r.sine, real * r.sine + imaginary * r.cosine};
    }
    Complex over_i() const { return {imaginary, -real}; }
    Floats norm() const { return real * real + imaginary * imaginary; }
  };

  // Removes the mean, and applies pre-emphasis and the window. Returns the energy.
  Floats shape(Floats* frame) const {
    const size_t size = bank_.window_.size();
    const float* window = bank_.window_.data();
    const FrameOptions options = bank_.options_;
    Floats mean{}, energy{};
    if (options.remove_dc_offset) {
      for (size_t i = 0; i < size; ++i) mean += frame[i];
      mean /= float(size);
    }
    Floats previous = frame[0] - mean;
    for (size_t i = 0; i < size; ++i) {
      const Floats sample = frame[i] - mean;
      const Floats shaped = (sample - options.preemphasis * previous) * window[i];
      energy += options.raw_energy ? sample * sample : shaped * shaped;
      frame[i] = shaped;
      previous = sample;
    }
    return energy;
  }

  // Cooley and Tukey's FFT of the frame taken as complex numbers: each even sample is a real part,
  // and the next is its imaginary part. The first pass, which needs no rotations, makes transforms
  // of 2 or 4 values. Each later one joins four transforms of `size` values into one.
  void half_size_fft(const Floats* frame, Complex* values) const {
    const size_t points = bank_.points_;
    const Complex* inputs = reinterpret_cast<const Complex*>(frame);
    const Rotation* rotations = bank_.rotations_.data();
    size_t size = __builtin_ctzll(points) % 2 ? 2 : 4;
    for (size_t k = 0; k < points; k += size) {
      const Complex* in = inputs + bank_.bit_reversed_[k];
      if (size == 4) {
        join(in[0], in[points / 2], in[points / 4], in[points / 4 * 3], values + k, 1);
      } else {
        values[k] = in[0] + in[points / 2];
        values[k + 1] = in[0] - in[points / 2];
      }
    }
    for (; size < points; size *= 4) {
      const size_t step = points / (2 * size);
      for (Complex* group = values; group != values + points; group += 4 * size) {
        for (size_t k = 0; k < size; ++k) {
          Complex* v = group + k;
          join(v[0], v[size] * rotations[2 * k * step], v[2 * size] * rotations[k * step],
               v[3 * size] * rotations[3 * k * step], v, size);
        }
      }
    }
  }

  // The transform of four values, which come in the order 0, 2, 1, 3.
  static void join(const Complex& x0, const Complex& x2, const Complex& x1, const Complex& x3,
                   Complex* result, size_t stride) {
    const Complex a = x0 + x2, b = x0 - x2, c = x1 + x3, d = (x1 - x3).over_i();
    result[0] = a + c;
    result[stride] = b + d;
    result[2 * stride] = a - c;
    result[3 * stride] = b - d;
  }

  // Values k and points - k of the half-size FFT give twice the transforms of the even and of the
  // odd samples at k. One more rotation joins these into the frame's own, at both places.
  void spectrum(const Complex* values, Floats* power) const {
    const size_t points = bank_.points_;
    const Floats sum = values[0].real + values[0].imaginary;
    power[0] = sum * sum;
    for (size_t k = 1; k <= points / 2; ++k) {
      const Complex mirrored{values[points - k].real, -values[points - k].imaginary};
      const Complex even = values[k] + mirrored;
      const Complex odd = (values[k] - mirrored).over_i() * bank_.rotations_[k];
      power[k] = 0.25f * (even + odd).norm();
      power[points - k] = 0.25f * (even - odd).norm();
    }
    if (bank_.options_.use_power) return;
    for (size_t k = 0; k < points; ++k)
      for (size_t lane = 0; lane < L::kCount; ++lane) power[k][lane] = std::sqrt(power[k][lane]);
  }

  const Filterbank& bank_;
  LaneArray<L> samples_, values_, row_;
};

std::vector<float> Filterbank::analyze(Span<float> signal, Span<int64_t> starts) const {
  for (int64_t start : starts)
    if (start < 0 || size_t(start) + window_.size() > signal.size)
      throw InputError("a frame lies outside the signal");
  std::vector<float> result(starts.size * (filters_.size() + 1));
  with_lanes<8>([&](auto lanes) {  // With 16, a group of frames would not fit the first cache.
    Frames<decltype(lanes)> frames(*this);
    for (size_t first = 0; first < starts.size; first += lanes.kCount) {
      const size_t count = std::min(lanes.kCount, starts.size - first);
      frames.analyze(signal.data, &starts[first], count, &result[first * frames.width()]);
    }
  });
  return result;
}

}  // namespace kjuicer
KJUICER_INLINED_END
