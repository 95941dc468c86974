#include "ctc/history.h"

#include <algorithm>
#include <map>

namespace kjuicer::ctc {
namespace {

// The written form of the word that is under way at a node. All the paths to it agree on them.
std::vector<int32_t> spelling_at(uint32_t node, const std::vector<const Link*>& arrivals,
                                 const Strings& tokens) {
  std::vector<int32_t> backward, symbols;
  for (bool is_first = false; !is_first; node = arrivals[node]->src) {
    const int32_t token = (arrivals[node]->id - 1) / 2;
    is_first = arrivals[node]->id == frame_id(token, true);
    if (backward.empty() || backward.back() != token) backward.push_back(token);
  }
  for (auto token = backward.rbegin(); token != backward.rend(); ++token)
    symbols.insert(symbols.end(), tokens[*token].begin(), tokens[*token].end());
  return symbols;
}

}  // namespace

std::pair<std::vector<Link>, std::vector<uint32_t>> History::survivors(std::vector<float> excesses,
                                                                       float beam) const {
  std::vector<Link> kept;
  for (auto link = links.rbegin(); link != links.rend(); ++link) {
    if (excesses[link->dst] == kInfinity) continue;
    const float excess = excesses[link->dst] + (link->cost - nodes[link->dst].cost);
    if (excess > beam) continue;
    excesses[link->src] = std::min(excesses[link->src], excess);
    kept.push_back(*link);
  }
  std::reverse(kept.begin(), kept.end());
  std::vector<uint32_t> numbers(nodes.size(), kNone);
  for (uint32_t node = 0, count = 0; node < nodes.size(); ++node)
    if (excesses[node] < kInfinity) numbers[node] = count++;
  return {std::move(kept), std::move(numbers)};
}

void History::sweep(std::vector<uint32_t>& alive, float beam) {
  std::vector<float> excesses(nodes.size(), kInfinity);
  for (uint32_t node : alive) excesses[node] = 0;
  const auto [kept, numbers] = survivors(std::move(excesses), beam);
  links.assign(kept.begin(), kept.end());
  for (Link& link : links) link.src = numbers[link.src], link.dst = numbers[link.dst];
  size_t count = 0;
  for (size_t node = 0; node < nodes.size(); ++node)
    if (numbers[node] != kNone) nodes[count++] = nodes[node];
  nodes.resize(count);
  for (uint32_t& node : alive) node = numbers[node];
  next_sweep_ = 2 * links.size() + kFirstSweep;  // Doubling keeps the time linear.
}

SpelledLattice History::lattice(const std::vector<Link>& ends, float beam, const Lexicon& lexicon,
                                int32_t first_spelled) const {
  float best = kInfinity;
  for (const Link& end : ends) best = std::min(best, end.cost);
  if (best == kInfinity) return {};
  std::vector<float> excesses(nodes.size(), kInfinity);
  for (const Link& end : ends)
    if (end.cost - best <= beam) excesses[end.src] = std::min(excesses[end.src], end.cost - best);
  const auto [kept, numbers] = survivors(std::move(excesses), beam);

  SpelledLattice out;
  std::vector<const Link*> arrivals(nodes.size());
  for (const Link& link : kept) arrivals[link.dst] = &link;
  std::map<std::pair<int32_t, std::vector<int32_t>>, int32_t> spelled;
  const auto word_of = [&](const Link& link) {
    if (link.word == 0 || (link.word != kSpelled && !lexicon.is_written)) return link.word;
    std::vector<int32_t> form = spelling_at(link.src, arrivals, lexicon.tokens.written);
    if (!link.is_attached && form[0] != ' ') form.insert(form.begin(), ' ');
    if (form.back() == ' ') form.pop_back();
    const auto [entry, is_new] =
        spelled.emplace(std::pair(link.word, form), first_spelled + spelled.size());
    if (is_new) {
      out.labels.push_back(link.word);
      out.spellings.insert(out.spellings.end(), form.begin(), form.end());
      out.spellings.push_back(0);
    }
    return entry->second;
  };

  Lattice& lattice = out.lattice;
  const int32_t last = nodes.size() - std::count(numbers.begin(), numbers.end(), kNone);
  lattice.start = 0;
  lattice.num_states = last + 1;
  for (const Link& link : kept) {
    const Step& step = steps[nodes[link.dst].step];
    const int32_t begin = lattice.ids.size();
    lattice.ids.insert(lattice.ids.end(), step.num_frames, link.id);
    lattice.arcs.push_back({int32_t(numbers[link.src]), int32_t(numbers[link.dst]), word_of(link),
                            link.graph, link.acoustic + step.acoustic, begin,
                            int32_t(lattice.ids.size())});
  }
  for (const Link& end : ends)
    if (end.cost < kInfinity && end.cost - best <= beam)
      lattice.arcs.push_back({int32_t(numbers[end.src]), last, word_of(end), end.graph, 0, 0, 0});
  lattice.arcs.push_back({last, kFinal, 0, 0, 0, 0, 0});
  lattice.sort_arcs();
  return out;
}

}  // namespace kjuicer::ctc
