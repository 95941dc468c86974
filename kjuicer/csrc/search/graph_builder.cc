#include "search/graph_builder.h"

#include "fst/epsilon_cycles.h"

namespace kjuicer {
namespace {

constexpr size_t kArcsAhead = 24;  // How early the name of a destination is fetched.

[[noreturn]] void refuse_label(uint32_t label, uint32_t pdf) {
  if (pdf != kNone) throw InputError("the graph has over 2^22 pdfs");
  throw InputError("the graph has the input label " + std::to_string(label) +
                   ", which the model lacks: the graph was built for another model");
}

[[noreturn]] void refuse_change() { throw InputError("the graph changed while it was being read"); }
[[noreturn]] void refuse_size() { throw InputError("the graph has over 2^31 arcs"); }

}  // namespace

GraphBuilder::GraphBuilder(int64_t start, size_t num_states, Span<int32_t> pdfs,
                           Span<uint8_t> enters_model)
    : start_(start), num_states_(num_states), inputs_{{0, false}} {
  if (start < 0) throw InputError("the graph is empty");
  for (size_t label = 1; label < pdfs.size; ++label)
    inputs_.push_back({uint32_t(pdfs[label]), label < enters_model.size && enters_model[label]});
  inputs_.push_back({kNone, false});  // For all higher labels.
  names_.make_room(num_states);       // At once, so that it gets huge pages.
}

void GraphBuilder::look_ahead(const FstView& fst, const Graph* base) {
  if (fst.num_states() != num_states_ || num_converted_ > 0) refuse_change();
  look_ahead_.word_sets =
      std::make_shared<WordSets>(fst, set_of_state_, base ? base->word_sets() : nullptr);
}

void GraphBuilder::open_block(const FstView& block, size_t first_state) {
  block.check_block(first_state, num_states_);
  if (first_state + block.num_states() > num_states_) refuse_change();
  if (block.arcs.size >= kNone / 2) refuse_size();
  uint32_t* const before = epsilons_before_.make_room(block.arcs.size + 1);
  uint32_t total = before[0] = 0;
  for (size_t i = 0; i < block.arcs.size; ++i) before[i + 1] = total += block.arcs[i].ilabel == 0;
}

inline GraphBuilder::Runs GraphBuilder::runs_of(const FstView& block, size_t state) const {
  const size_t first = block.offsets[state], end = block.offsets[state + 1];
  const size_t epsilons = epsilons_before_[end] - epsilons_before_[first];
  return {std::max<size_t>(end - first - epsilons, 1), epsilons};
}

template <class RunsOf>
void GraphBuilder::add_names(size_t count, RunsOf runs_of) {
  if (num_converted_ > 0) refuse_change();
  State* const names = names_.make_room(count) + names_.size();
  size_t num_arcs = num_arcs_;
  for (size_t state = 0; state < count; ++state) {
    const Runs runs = runs_of(state);
    names[state] = num_arcs << 1 | (runs.epsilons > 0);
    num_arcs += runs.emitting + runs.epsilons;
  }
  if (num_arcs + 1 >= kNone / 2) refuse_size();
  names_.resize(names_.size() + count);
  num_arcs_ = num_arcs;
}

void GraphBuilder::count(const FstView& block) {
  open_block(block, names_.size());
  add_names(block.num_states(), [&](size_t state) { return runs_of(block, state); });
}

void GraphBuilder::count(Span<ConstState> block) {
  add_names(block.size, [&](size_t state) {
    const size_t epsilons = std::min(block[state].no_input, block[state].arcs);
    return Runs{std::max<size_t>(block[state].arcs - epsilons, 1), epsilons};
  });
}

inline size_t GraphBuilder::first_arc_of(size_t state) const {
  return state < num_states_ ? first_arc(names_[state]) : num_arcs_;
}

std::optional<GraphBuilder::Converted> GraphBuilder::convert(const FstView& block) {
  if (names_.size() != num_states_) refuse_change();
  open_block(block, num_converted_);
  const size_t end = num_converted_ + block.num_states();
  const size_t size = first_arc_of(end) - first_arc_of(num_converted_);
  if (size > block.arcs.size + block.num_states()) return std::nullopt;
  Converted out;
  Arc* const arcs = out.arcs.make_room(size + 1);
  Labels* const labels = out.labels.make_room(size + 1);
  if (look_ahead_.word_sets) look_ahead_.source_sets.resize(first_arc_of(end) + 1);
  if (!(look_ahead_.word_sets ? convert_states<true>(block, arcs, labels)
                              : convert_states<false>(block, arcs, labels)))
    return std::nullopt;
  num_converted_ = end;
  arcs[size] = {0, kInfinity, 0, false, false, 1};  // The spare, which only the last block keeps.
  labels[size] = {0, 0};
  out.arcs.resize(size + (end == num_states_));
  out.labels.resize(out.arcs.size());
  return out;
}

template <bool kLooksAhead>
bool GraphBuilder::convert_states(const FstView& block, Arc* const arcs, Labels* const labels) {
  const size_t block_start = first_arc_of(num_converted_);
  const State* const names = names_.data();
  const Input* const inputs = inputs_.data();
  const uint32_t last_input = inputs_.size() - 1;
  const FstArc* const last_arc = block.arcs.end() - (block.arcs.size > 0);
  uint32_t highest_pdf = num_pdfs_ - 1;
  for (size_t index = 0; index < block.num_states(); ++index) {
    const size_t state = num_converted_ + index;
    const State name = names[state];
    const Runs runs = runs_of(block, index);
    const size_t first = first_arc(name) - block_start, middle = first + runs.emitting;
    const size_t end = middle + runs.epsilons;
    if (block_start + end != first_arc_of(state + 1) || has_epsilons(name) != (runs.epsilons > 0))
      return false;
    arcs[first] = {name, kInfinity, 0, false, false, 1};  // In case no arc emits.
    labels[first] = {0, 0};

    size_t next_emitting = first, next_epsilon = middle;
    for (const FstArc& arc : block.arcs_of(index)) {
      __builtin_prefetch(names + (&arc + std::min<size_t>(kArcsAhead, last_arc - &arc))->next);
      const bool emits = arc.ilabel != 0, is_possible = arc.weight != kInfinity;
      const Input input = inputs[is_possible ? std::min<uint32_t>(arc.ilabel, last_input) : 0];
      if (input.pdf >= Arc::kMostPdfs) refuse_label(arc.ilabel, input.pdf);
      highest_pdf = std::max(highest_pdf, input.pdf);
      int32_t event = arc.olabel;
      if (kLooksAhead && event == 0 && set_of_state_[arc.next] != set_of_state_[state])
        event = ~set_of_state_[arc.next];
      event = is_possible ? event : 0;

      const size_t at = emits ? next_emitting : next_epsilon;
      const uint32_t left = std::min<size_t>((emits ? middle : end) - at, Arc::kMostLeft);
      next_emitting += emits;
      next_epsilon += !emits;
      const State next = names[arc.next];
      arcs[at] = {next, arc.weight, input.pdf, input.enters_model, event != 0, left};
      labels[at] = {arc.ilabel, event};
      if (!emits & has_epsilons(next) & is_possible) chained_epsilons_.push_back({name, next});
    }
    if (runs.emitting > Arc::kShortRun) sorter_.sort(arcs + first, labels + first, runs.emitting);
    if (runs.epsilons > Arc::kShortRun) sorter_.sort(arcs + middle, labels + middle, runs.epsilons);
    if (kLooksAhead)
      std::fill_n(&look_ahead_.source_sets[block_start + first], end - first, set_of_state_[state]);
    if (block.finals[index] != kInfinity) finals_.push_back({name, block.finals[index]});
  }
  num_pdfs_ = highest_pdf + 1;
  return true;
}

// Looks in a small FST of the chained epsilons alone, whose states are their sources.
bool GraphBuilder::has_epsilon_cycle() const {
  std::vector<State> sources;
  std::vector<bool> is_source(num_arcs_);  // By first arc. It spares most arcs a binary search.
  for (const auto& [source, _] : chained_epsilons_) {
    if (sources.empty() || sources.back() != source) sources.push_back(source);
    is_source[first_arc(source)] = true;
  }
  std::vector<int64_t> offsets(sources.size() + 1, 0);
  std::vector<FstArc> arcs;
  size_t state = 0;
  for (const auto& [source, destination] : chained_epsilons_) {
    state += sources[state] != source;
    if (is_source[first_arc(destination)]) {
      const auto found = std::lower_bound(sources.begin(), sources.end(), destination);
      arcs.push_back({0, 0, 0, int32_t(found - sources.begin())});
    }
    offsets[state + 1] = arcs.size();
  }
  const std::vector<float> finals(sources.size(), kInfinity);
  const std::vector<int32_t> groups = epsilon_cycles({-1,
                                                      {finals.data(), finals.size()},
                                                      {offsets.data(), offsets.size()},
                                                      {arcs.data(), arcs.size()}});
  return std::any_of(groups.begin(), groups.end(), [](int32_t group) { return group >= 0; });
}

std::optional<GraphBuilder::Ending> GraphBuilder::finish() {
  if (size_t(start_) >= num_states_)
    throw InputError("the start state " + std::to_string(start_) + " does not exist");
  if (num_converted_ != num_states_ || names_.size() != num_states_) refuse_change();
  const State start = names_[start_];
  names_.release();
  if (has_epsilon_cycle()) return std::nullopt;
  return Ending{start, num_pdfs_, std::move(finals_)};
}

}  // namespace kjuicer
