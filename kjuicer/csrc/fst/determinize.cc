// The weighted subset construction of Mohri, with epsilon removal, for functional transducers.
#include <algorithm>
#include <cmath>
#include <unordered_map>
#include <utility>

#include "fst/operations.h"

namespace kjuicer {
namespace {

constexpr size_t kLongestDelay = 500;
constexpr size_t kElementsPerState = 16, kArcsPerState = 8;  // On average, at the limit.

// Sequences of output labels, as a trie. Number 0 is the empty one.
class Strings {
 public:
  Strings() { nodes_.id(pair_key(kNone, 0)); }

  uint32_t append(uint32_t string, int32_t label) {
    if (label == 0) return string;
    const uint32_t id = nodes_.id(pair_key(string, label));
    if (id == lengths_.size()) lengths_.push_back(lengths_[string] + 1);
    if (lengths_[id] > kLongestDelay)
      throw InputError("determinization cannot end: two paths with the same input still differ " +
                       ("in output after " + std::to_string(kLongestDelay)) + " labels");
    return id;
  }
  uint32_t common_prefix(uint32_t a, uint32_t b) const {
    if (a == 0 || b == 0) return 0;
    while (a != b) lengths_[a] > lengths_[b] ? a = parent(a) : b = parent(b);
    return a;
  }
  uint32_t after(uint32_t string, uint32_t prefix) {
    if (prefix == 0) return string;
    return string == prefix ? 0 : append(after(parent(string), prefix), last(string));
  }
  uint32_t parent(uint32_t string) const { return nodes_.high(string); }
  int32_t last(uint32_t string) const { return nodes_.low(string); }
  std::string spell(uint32_t string) const {
    if (string == 0) return "";
    return spell(parent(string)) + (parent(string) ? " " : "") + std::to_string(last(string));
  }

 private:
  Numbering nodes_;
  std::vector<uint16_t> lengths_{0};
};

// A state of the input, with the output and weight that are still owed on the way to it.
struct Element {
  uint32_t state, string;
  float weight;

  bool operator==(const Element& other) const {
    return state == other.state && string == other.string &&
           quantized(weight) == quantized(other.weight);
  }
};

class Determinizer {
 public:
  Determinizer(const FstView& fst, bool use_log, size_t max_states)
      : fst_(fst), use_log_(use_log), max_states_(max_states), alone_(fst.num_states(), kNone) {}

  OwnedFst run() {
    next_ = {{uint32_t(fst_.start), 0, 0}};
    return out_.run(intern(), [&](uint32_t id) { return expand(id); });
  }

 private:
  struct Move {
    int32_t label;
    Element to;
  };

  float expand(uint32_t id) {
    if (ends_[id] == ends_[id + 1]) {
      const auto link = links_.extract(id);
      if (link.empty()) return 0;
      out_.add(0, link.mapped().first, 0, link.mapped().second);
      return kInfinity;
    }
    if (out_.num_arcs() / kArcsPerState > max_states_)
      throw InputError("determinization runs away: " + std::to_string(fst_.arcs.size) +
                       " arcs have become " + std::to_string(out_.num_arcs()) +
                       ", as when many epsilons lead to a state with many arcs");
    subset_.assign(elements_.begin() + ends_[id], elements_.begin() + ends_[id + 1]);
    if (gather_moves()) {
      follow_epsilons();
      gather_moves();
    }
    const float final_weight = finish();
    std::sort(moves_.begin(), moves_.end(), [](const Move& a, const Move& b) {
      return pair_key(a.label, a.to.state) < pair_key(b.label, b.to.state);
    });
    for (size_t i = 0; i < moves_.size();) {
      const int32_t label = moves_[i].label;
      for (next_.clear(); i < moves_.size() && moves_[i].label == label; ++i) {
        if (!next_.empty() && next_.back().state == moves_[i].to.state) {
          merge(next_.back(), moves_[i].to);
        } else {
          next_.push_back(moves_[i].to);
        }
      }
      add_transition(label);
    }
    return final_weight;
  }

  Element along(const Element& from, const FstArc& arc) {
    return {uint32_t(arc.next), strings_.append(from.string, arc.olabel), from.weight + arc.weight};
  }

  // Returns whether there are epsilon arcs too.
  bool gather_moves() {
    bool has_epsilons = false;
    moves_.clear();
    for (const Element& element : subset_) {
      for (const FstArc& arc : fst_.arcs_of(element.state)) {
        if (arc.weight == kInfinity) continue;
        has_epsilons |= arc.ilabel == 0;
        if (arc.ilabel != 0) moves_.push_back({arc.ilabel, along(element, arc)});
      }
    }
    return has_epsilons;
  }

  // Each state passes on the weight that has reached it since its last turn.
  void follow_epsilons() {
    std::unordered_map<uint32_t, size_t> places;
    std::vector<float> unspent;
    std::deque<size_t> queue;
    for (const Element& element : subset_) {
      queue.push_back(places[element.state] = unspent.size());
      unspent.push_back(element.weight);
    }
    for (size_t turns = 0; !queue.empty(); queue.pop_front(), check_now_and_then(++turns)) {
      Element from = subset_[queue.front()];
      from.weight = std::exchange(unspent[queue.front()], kInfinity);
      if (turns > 20'000 + 100 * subset_.size() || from.weight < -kLargestMagnitude)
        throw InputError("determinization cannot end: an epsilon cycle gains probability");
      for (const FstArc& arc : fst_.arcs_of(from.state)) {
        if (arc.ilabel != 0 || arc.weight == kInfinity) continue;
        const Element to = along(from, arc);
        const size_t place = places.try_emplace(to.state, subset_.size()).first->second;
        if (place == subset_.size()) {
          subset_.push_back({to.state, to.string, kInfinity});
          unspent.push_back(kInfinity);
        }
        const float before = subset_[place].weight;
        merge(subset_[place], to);
        if (!(subset_[place].weight < before - 1e-5f)) continue;
        if (unspent[place] == kInfinity) queue.push_back(place);
        unspent[place] = plus(unspent[place], to.weight);
      }
    }
  }

  float finish() {
    Element end{0, 0, kInfinity};
    for (const Element& element : subset_) {
      if (fst_.finals[element.state] == kInfinity) continue;
      if (end.weight == kInfinity) end.string = element.string;
      merge(end, {0, element.string, element.weight + fst_.finals[element.state]});
    }
    if (end.string == 0) return end.weight;
    add_path(0, end.string, end.weight, new_state());
    return kInfinity;
  }

  void add_transition(int32_t label) {
    uint32_t prefix = next_[0].string;
    float total = next_[0].weight;
    for (size_t i = 1; i < next_.size(); ++i) {
      prefix = strings_.common_prefix(prefix, next_[i].string);
      total = plus(total, next_[i].weight);
    }
    for (Element& element : next_) {
      element.string = strings_.after(element.string, prefix);
      element.weight -= total;
    }
    add_path(label, prefix, total, intern());
  }

  // An arc has room for one output label. The others follow on arcs with no input.
  void add_path(int32_t label, uint32_t string, float weight, uint32_t target) {
    for (; string != 0 && strings_.parent(string) != 0; string = strings_.parent(string)) {
      const uint32_t link = new_state();
      links_[link] = {strings_.last(string), target};
      target = link;
    }
    out_.add(label, strings_.last(string), weight, target);
  }

  // The state for next_. A lone element owes nothing, so its input state identifies it.
  uint32_t intern() {
    if (next_.size() == 1) {
      uint32_t& id = alone_[next_[0].state];
      return id != kNone ? id : id = store();
    }
    uint64_t hash = 0;
    for (const Element& e : next_)
      hash = scramble(scramble(hash + pair_key(e.state, e.string)) + quantized(e.weight));
    for (;; ++hash) {
      const uint32_t number = hashes_.id(hash);
      if (number == hashed_.size()) return hashed_.emplace_back(store());
      const uint32_t id = hashed_[number];
      const auto first = elements_.begin();
      if (std::equal(next_.begin(), next_.end(), first + ends_[id], first + ends_[id + 1]))
        return id;
    }
  }

  uint32_t store() {
    elements_.insert(elements_.end(), next_.begin(), next_.end());
    return new_state();
  }

  uint32_t new_state() {
    if (ends_.size() > max_states_ || elements_.size() / kElementsPerState > max_states_)
      throw InputError("determinization does not end: " + std::to_string(fst_.num_states()) +
                       " states have become " + std::to_string(ends_.size() - 1) +
                       ", as when two loops with the same input differ in weight or output");
    ends_.push_back(elements_.size());
    return ends_.size() - 2;
  }

  void merge(Element& into, const Element& other) const {
    if (into.string != other.string)
      throw InputError("determinization cannot end: one input has two outputs, with the labels [" +
                       strings_.spell(into.string) + "] and [" + strings_.spell(other.string) +
                       "]");
    into.weight = plus(into.weight, other.weight);
  }

  float plus(float a, float b) const {
    const float least = std::min(a, b), most = std::max(a, b);
    return use_log_ && most != kInfinity ? least - std::log1p(std::exp(least - most)) : least;
  }

  const FstView& fst_;
  const bool use_log_;
  const size_t max_states_;
  Explorer out_;
  Strings strings_;
  std::vector<Element> elements_;  // State i has those from ends_[i] to ends_[i + 1].
  std::vector<size_t> ends_{0};
  std::vector<uint32_t> alone_, hashed_;
  Numbering hashes_;
  // A state with no elements has one arc, as (output, target), or else it is final.
  std::unordered_map<uint32_t, std::pair<int32_t, uint32_t>> links_;
  std::vector<Element> subset_, next_;
  std::vector<Move> moves_;
};

}  // namespace

OwnedFst determinize(const FstView& fst, bool use_log, size_t max_states) {
  if (fst.start < 0) return {};
  return Determinizer(fst, use_log, std::min<size_t>(max_states, INT32_MAX)).run();
}

}  // namespace kjuicer
