// The subset construction on words, cheapest arcs first, so that it can stop at any beam.
#include "lattice/determinize.h"

#include <cmath>
#include <queue>
#include <tuple>
#include <unordered_map>

#include "lattice/alignment_trie.h"

namespace kjuicer {
namespace {

struct Weight {
  float graph = 0, acoustic = 0;

  Weight operator+(Weight other) const { return {graph + other.graph, acoustic + other.acoustic}; }
  Weight operator-(Weight other) const { return {graph - other.graph, acoustic - other.acoustic}; }
};

// An input state that a word sequence reaches, with the weight and alignment not yet written.
struct Element {
  int32_t state;
  Weight weight;
  uint32_t node;
};
using Subset = std::vector<Element>;

// Remembers a value for each subset. Alignments are compared from their common prefix on.
template <class Value>
class SubsetMap {
 public:
  SubsetMap(const AlignmentTrie& trie, float graph_delta, float acoustic_delta)
      : trie_(trie), delta_{graph_delta, acoustic_delta} {}

  // The subset's value, and whether it is new. The pointer holds until the map is destroyed.
  std::pair<Value*, bool> find_or_add(const Subset& subset, uint32_t prefix) {
    uint64_t key = 0;
    for (const Element& element : subset) {
      key = (key + element.state + 1) * 0x9e3779b97f4a7c15;
      key = (key ^ key >> 32) + trie_.fingerprint(prefix, element.node);
    }
    auto [entry, last] = entries_.equal_range(key);
    for (int tries = 0; entry != last && tries < kMostTries; ++entry, ++tries)
      if (matches(entry->second, subset)) return {&entry->second.value, false};
    entry = entries_.insert({key, Entry{members_.size(), subset.size(), Value()}});
    for (const Element& element : subset) members_.push_back({element.state, element.weight});
    return {&entry->second.value, true};
  }

  size_t bytes() const { return members_.size() * sizeof(Member) + entries_.size() * 80; }

 private:
  // Bounds the work on subsets that differ only in weight. A missed match just repeats a state.
  static constexpr int kMostTries = 64;
  struct Member {
    int32_t state;
    Weight weight;
  };
  struct Entry {
    size_t first, size;
    Value value;
  };

  bool matches(const Entry& entry, const Subset& subset) const {
    if (entry.size != subset.size()) return false;
    for (size_t i = 0; i < entry.size; ++i) {
      const Member& member = members_[entry.first + i];
      const Weight gap = member.weight - subset[i].weight;
      if (member.state != subset[i].state || std::abs(gap.graph) > delta_.graph ||
          std::abs(gap.acoustic) > delta_.acoustic)
        return false;
    }
    return true;
  }

  const AlignmentTrie& trie_;
  const Weight delta_;
  std::unordered_multimap<uint64_t, Entry> entries_;
  std::vector<Member> members_;
};

class Determinizer {
 public:
  Determinizer(const LatticeView& input, const Scales& scales, double beam, float delta)
      : input_(input),
        graph_scale_(scales.graph),
        acoustic_scale_(scales.acoustic),
        beam_(beam),
        to_end_(backward_costs(input, {scales.graph, scales.acoustic, 0})),
        reached_(input.num_states),
        pending_(input.num_states / 64 + 1, 0),
        entries_(trie_, tolerance(delta, scales.graph), tolerance(delta, scales.acoustic)),
        states_(trie_, tolerance(delta, scales.graph), tolerance(delta, scales.acoustic)) {
    split_arcs();
  }

  Determinized run(size_t max_bytes) {
    subset_ = {{input_.start, {}, AlignmentTrie::kRoot}};
    close_subset();
    out_.start = add_state(AlignmentTrie::kRoot, 0);
    for (size_t checked = 0; !tasks_.empty();) {
      const Task task = tasks_.top();
      // The best path comes first, and is finished whatever the limit.
      if (has_final_ && bytes() > max_bytes) {
        beam_ = task.excess;
        break;
      }
      tasks_.pop();
      add_arc(task);
      if (++work_ > checked + (1 << 22)) {
        checked = work_;
        check_interrupt();
      }
    }
    out_.sort_arcs();
    return {top_sorted(out_.view()), beam_};
  }

 private:
  static constexpr int32_t kEnd = -1;  // The word of a final weight.

  struct Step {
    int32_t dst;
    Weight weight;
    uint32_t arc;
  };
  // An input arc with a word, or a final weight, taken from an element.
  struct Move {
    int32_t word, dst;
    Weight weight;
    uint32_t node, arc;
  };
  // An output arc to make from moves_[first:last]. Its best path costs `excess` more than the best.
  struct Task {
    double excess;
    size_t first, last;
    int32_t src;
    uint32_t prefix;

    // Among equals the newest goes first, which leads to the end soonest.
    bool operator<(const Task& other) const {
      return excess != other.excess ? excess > other.excess : first < other.first;
    }
  };
  // Where a subset leads once its wordless arcs are followed, and what that adds to an arc.
  struct Entry {
    int32_t state;
    Weight weight;
    uint32_t prefix, node;
  };
  struct Reached {
    Weight weight;
    float cost;
    int32_t from;
    uint32_t arc, node;  // The last arc of the best way here, and its alignment once known.
  };

  static float tolerance(float delta, double scale) {
    return delta / std::max(std::abs(scale), 0.01);
  }
  float cost(Weight w) const { return graph_scale_ * w.graph + acoustic_scale_ * w.acoustic; }
  bool is_better(Weight a, Weight b) const {
    return cost(a) < cost(b) || (cost(a) == cost(b) && a.graph < b.graph);
  }
  size_t bytes() const {
    return trie_.bytes() + entries_.bytes() + states_.bytes() + moves_.size() * sizeof(Move) +
           tasks_.size() * sizeof(Task) + out_.arcs.size() * sizeof(LatticeArc) +
           out_.ids.size() * sizeof(int32_t);
  }

  // Lists each state's wordless arcs, and then its others.
  void split_arcs() {
    const std::vector<uint32_t> first = input_.first_arcs();
    steps_.reserve(input_.arcs.size);
    for (int32_t state = 0; state < input_.num_states; ++state) {
      for (bool wordless : {true, false}) {
        bounds_.push_back(steps_.size());
        for (uint32_t a = first[state]; a < first[state + 1]; ++a) {
          const LatticeArc& arc = input_.arcs[a];
          if ((arc.word == 0 && arc.dst != kFinal) == wordless)
            steps_.push_back({arc.dst, {arc.graph, arc.acoustic}, a});
        }
      }
    }
    bounds_.push_back(steps_.size());
  }

  uint32_t extend(uint32_t node, uint32_t arc) {
    for (int32_t i = input_.arcs[arc].begin; i < input_.arcs[arc].end; ++i)
      node = trie_.extend(node, input_.ids[i]);
    return node;
  }

  // Follows wordless arcs in topological order, and keeps the states that have other arcs.
  void close_subset() {
    size_t last = 0;
    Reached* const reached = reached_.data();
    Reached worse;  // Takes the ways that lose, which spares a branch that is hard to predict.
    auto reach = [&](size_t state, Weight weight, int32_t from, uint32_t arc, uint32_t node) {
      const uint64_t bit = uint64_t(1) << state % 64;
      const Reached &known = reached[state], way{weight, cost(weight), from, arc, node};
      const bool wins = !(pending_[state / 64] & bit) | (way.cost < known.cost) |
                        ((way.cost == known.cost) & (weight.graph < known.weight.graph));
      Reached* const targets[] = {&worse, reached + state};
      *targets[wins] = way;
      pending_[state / 64] |= bit;
      last = std::max(last, state / 64);
    };
    for (const Element& seed : subset_) reach(seed.state, seed.weight, 0, kNone, seed.node);
    size_t block = subset_[0].state / 64;
    for (subset_.clear(); block <= last; ++block) {
      while (pending_[block]) {
        const size_t state = block * 64 + __builtin_ctzll(pending_[block]);
        pending_[block] &= pending_[block] - 1;
        const Weight weight = reached_[state].weight;
        const uint32_t* bound = &bounds_[2 * state];
        for (uint32_t i = bound[0]; i < bound[1]; ++i)
          reach(steps_[i].dst, weight + steps_[i].weight, state, steps_[i].arc, kNone);
        if (bound[1] < bound[2]) subset_.push_back({int32_t(state), weight, alignment_to(state)});
        ++work_;
      }
    }
  }

  uint32_t alignment_to(int32_t state) {
    for (; reached_[state].node == kNone; state = reached_[state].from) {
      __builtin_prefetch(&input_.arcs[reached_[state].arc].begin);
      trail_.push_back(state);
    }
    uint32_t node = reached_[state].node;
    for (; !trail_.empty(); trail_.pop_back()) {
      Reached& way = reached_[trail_.back()];
      way.node = node = extend(node, way.arc);
    }
    return node;
  }

  // Takes the best weight out of the subset, and returns it with the common alignment.
  std::pair<Weight, uint32_t> normalize_subset() {
    Weight best = subset_[0].weight;
    for (const Element& element : subset_)
      if (is_better(element.weight, best)) best = element.weight;
    for (Element& element : subset_) element.weight = element.weight - best;
    return {best, trie_.common_prefix(subset_)};
  }

  // Makes an output state of the subset, and a task for each of its words within the beam.
  int32_t add_state(uint32_t prefix, double excess) {
    auto cost_to_end = [&](const Move& move) {
      return cost(move.weight) + (move.dst == kFinal ? 0 : to_end_[move.dst]);
    };
    double best = kInfinity;
    candidates_.clear();
    for (const Element& element : subset_) {
      const uint32_t* bound = &bounds_[2 * size_t(element.state)];
      for (uint32_t i = bound[1]; i < bound[2]; ++i) {
        const Step& step = steps_[i];
        const int32_t word = step.dst == kFinal ? kEnd : input_.arcs[step.arc].word;
        candidates_.push_back(
            {word, step.dst, element.weight + step.weight, element.node, step.arc});
        best = std::min(best, cost_to_end(candidates_.back()));
      }
    }
    if (!std::isfinite(best)) throw InputError("the lattice's weights overflow");
    // Highest word first, so that of two homophones the lower goes first, as in Kaldi.
    std::sort(candidates_.begin(), candidates_.end(), [](const Move& a, const Move& b) {
      return std::tie(b.word, a.dst, a.arc) < std::tie(a.word, b.dst, b.arc);
    });
    for (auto move = candidates_.begin(); move != candidates_.end();) {
      const size_t first = moves_.size();
      double word_best = kInfinity;
      for (const int32_t word = move->word; move != candidates_.end() && move->word == word;
           ++move) {
        word_best = std::min(word_best, cost_to_end(*move));
        if (moves_.size() == first || moves_.back().dst != move->dst) {
          moves_.push_back(*move);
        } else if (is_better(move->weight, moves_.back().weight)) {
          moves_.back() = *move;
        }
      }
      const double word_excess = excess + (word_best - best);
      if (word_excess <= beam_) {
        tasks_.push({word_excess, first, moves_.size(), out_.num_states, prefix});
      } else {
        moves_.resize(first);
      }
    }
    return out_.num_states++;
  }

  void add_arc(const Task& task) {
    const int32_t word = moves_[task.first].word;
    subset_.clear();
    for (size_t i = task.first; i < task.last; ++i)
      subset_.push_back({moves_[i].dst, moves_[i].weight, extend(moves_[i].node, moves_[i].arc)});
    const auto [weight, prefix] = normalize_subset();
    const Entry entry =
        word == kEnd ? Entry{kFinal, {}, prefix, prefix} : enter(prefix, task.excess);
    has_final_ |= word == kEnd;

    const int32_t begin = out_.ids.size();
    trie_.append(task.prefix, prefix, out_.ids);
    trie_.append(entry.prefix, entry.node, out_.ids);
    if (out_.ids.size() > INT32_MAX) throw InputError("the lattice is too large; lower --max-mem");
    const Weight total = weight + entry.weight;
    out_.arcs.push_back({task.src, entry.state, std::max(word, 0), total.graph, total.acoustic,
                         begin, int32_t(out_.ids.size())});
  }

  Entry enter(uint32_t prefix, double excess) {
    const auto [entry, is_new_entry] = entries_.find_or_add(subset_, prefix);
    if (is_new_entry) {
      close_subset();
      const auto [weight, node] = normalize_subset();
      const auto [state, is_new_state] = states_.find_or_add(subset_, node);
      if (is_new_state) *state = add_state(node, excess);
      *entry = {*state, weight, prefix, node};
    }
    return *entry;
  }

  const LatticeView input_;
  const float graph_scale_, acoustic_scale_;
  double beam_;
  const std::vector<double> to_end_;
  std::vector<Step> steps_;
  std::vector<uint32_t> bounds_;

  Subset subset_;
  std::vector<Reached> reached_;
  std::vector<uint64_t> pending_;
  std::vector<int32_t> trail_;
  std::vector<Move> candidates_, moves_;
  std::priority_queue<Task> tasks_;
  AlignmentTrie trie_;
  SubsetMap<Entry> entries_;
  SubsetMap<int32_t> states_;

  Lattice out_;
  bool has_final_ = false;
  size_t work_ = 0;
};

bool is_sorted_without_dead_ends(const LatticeView& lattice) {
  int32_t last = -1;
  for (const LatticeArc& arc : lattice.arcs) {
    if (arc.src > last + 1 || (arc.dst != kFinal && arc.dst <= arc.src)) return false;
    if (arc.graph == kInfinity || arc.acoustic == kInfinity) return false;
    last = arc.src;
  }
  return last + 1 == lattice.num_states;
}

}  // namespace

Determinized determinize(const LatticeView& input, const Scales& scales, double beam,
                         size_t max_bytes, float delta) {
  const bool is_ready = is_sorted_without_dead_ends(input);
  const Lattice sorted = is_ready ? Lattice() : top_sorted(input);
  const LatticeView lattice = is_ready ? input : sorted.view();
  if (lattice.start < 0) return {Lattice(), beam};
  return Determinizer(lattice, scales, beam, delta).run(max_bytes);
}

}  // namespace kjuicer
