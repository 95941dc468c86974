#include "ctc/search.h"

#include <algorithm>
#include <cmath>

namespace kjuicer::ctc {
namespace {

constexpr float kNegligible = 16;  // A score this far below the best adds nothing to a float sum.
constexpr float kSureGap = 6;      // The network is sure of a token that leads by this much.
constexpr float kTokensRemembered = 200, kWeightOfGuess = 10;
constexpr float kLookaheadPerSymbol = 6;  // How fast that of an unknown word rises to its cost.
constexpr size_t kFewestSlots = 16, kFramesPerCheck = 1024;

uint64_t mixed(uint64_t hash, uint32_t value) {
  hash = (hash + value + 1) * 0x9e3779b97f4a7c15;
  return hash ^ hash >> 29;
}

}  // namespace

Search::Search(const Lexicon& lexicon, const HotWords* hot, const Settings& settings)
    : lexicon_(lexicon), tokens_(lexicon.tokens), lm_(lexicon), hot_(hot), settings_(settings) {
  if (settings.max_active == 0) throw InputError("max_active must be at least 1");
  const Place start = word_start(lm_.start(), hot ? hot->booster.start : 0);
  active_.push_back({start, tokens_.blank, 0, 0, 0});
}

Search::Place Search::word_start(int32_t lm_state, int32_t boost_state) const {
  Place place{};
  place.lm_state = lm_state;
  place.boost_state = boost_state;
  place.node = lexicon_.roots[lm_.bottom(lm_state).next];
  place.hot_node = hot_ ? hot_->root : kNone;
  place.advance = held(boost_state);
  return place;
}

void Search::advance(const float* scores, size_t num_frames, size_t width) {
  if (width != tokens_.size()) throw InputError("the scores do not fit the tokens");
  for (size_t frame = 0; frame < num_frames; ++frame) {
    if (frame % kFramesPerCheck == kFramesPerCheck - 1) check_interrupt();
    const bool is_surely_blank = list_candidates(scores + frame * width);
    if (is_surely_blank && was_surely_blank_) {  // Every hypothesis would stay as it is.
      history_.steps.back().num_frames += 1;
      history_.steps.back().acoustic += blank_.acoustic;
    } else {
      step();
    }
    was_surely_blank_ = is_surely_blank;
  }
}

// Normalizes a frame, and says whether the blank is its only token within the token beam.
bool Search::list_candidates(const float* scores) {
  const size_t width = tokens_.size();
  const float scale = settings_.acoustic_scale, best = *std::max_element(scores, scores + width);
  const float narrowed =
      std::min(settings_.token_beam,
               std::max(settings_.min_token_beam, settings_.token_beam * (1 - sure_share_)));
  const float reach = hot_ ? settings_.token_beam : narrowed;
  const float widest_gap = std::max(kNegligible, reach / scale);
  float sum = 0, blank = scores[tokens_.blank], runner_up_gap = kInfinity;
  candidates_.clear();
  for (size_t token = 0; token < width; ++token) {
    const float gap = best - scores[token], cost = gap * scale;
    if (!(gap <= widest_gap && gap < kInfinity)) continue;
    sum += std::exp(-gap);
    if (gap > 0) runner_up_gap = std::min(runner_up_gap, gap);
    if (tokens_.is_silent(token))
      blank = std::max(blank, scores[token]);
    else if (cost <= reach)
      candidates_.push_back({int32_t(token), gap, cost, cost > narrowed});
  }
  // Equal scores, as in padding, say nothing. Following them all would fill the memory.
  if (sum == float(width)) candidates_.clear();
  const float log_sum = std::log(sum), blank_cost = (best - blank) * scale;
  for (Candidate& candidate : candidates_) candidate.acoustic += log_sum;
  std::sort(candidates_.begin(), candidates_.end(), [](const Candidate& a, const Candidate& b) {
    return a.cost != b.cost ? a.cost < b.cost : a.token < b.token;
  });
  // A closed vocabulary may be unable to take any of the candidates, and needs a way on.
  const bool is_remote = blank_cost > narrowed && settings_.unknown_cost < kInfinity;
  blank_ = {tokens_.blank, best - blank + log_sum, blank_cost, is_remote};
  if (blank < best) note_sureness(runner_up_gap);
  return candidates_.empty();
}

// A running mean, which starts from an even guess and then follows the latest tokens.
void Search::note_sureness(float runner_up_gap) {
  tokens_seen_ = std::min(tokens_seen_ + 1, kTokensRemembered);
  const float is_sure = runner_up_gap > kSureGap ? 1 : 0;
  sure_share_ += (is_sure - sure_share_) / (tokens_seen_ + kWeightOfGuess);
}

void Search::step() {
  history_.steps.push_back({1, 0});
  size_t num_slots = kFewestSlots;
  while (num_slots < 8 * active_.size()) num_slots *= 2;
  slots_.assign(num_slots, kNone);
  next_.clear();
  cutoff_ = kInfinity;
  for (const Hypothesis& from : active_) expand(from);
  prune();
  if (!history_.is_sweep_due()) return;
  std::vector<uint32_t> alive;
  for (const Hypothesis& hypothesis : active_) alive.push_back(hypothesis.node);
  history_.sweep(alive, settings_.lattice_beam);
  for (size_t i = 0; i < alive.size(); ++i) active_[i].node = alive[i];
}

void Search::expand(const Hypothesis& from) {
  const Ending unended{0, 0, from.place};
  const float outlook = from.outlook();
  bool has_endings = false;
  if (outlook + blank_.cost <= cutoff_) add(from, blank_, unended, false);
  for (const Candidate& candidate : candidates_) {
    if (outlook + candidate.cost > cutoff_) break;
    if (candidate.token == from.token) {
      add(from, candidate, unended, false);
      continue;
    }
    const auto first = tokens_.first_readings.begin() + candidate.token;
    for (uint32_t reading = first[0]; reading < first[1]; ++reading) {
      const Gap gap = std::max(from.place.gap, tokens_.readings[reading].before);
      if (!from.place.is_in_word || gap != kAlways) spell(from, candidate, reading, unended);
      // Unless a space parts them, punctuation stays with the word before it, or else after it.
      const bool is_mark =
          !tokens_.symbols[reading].size && tokens_.readings[reading].before == kNever;
      const bool may_end = gap == kMaybe && from.place.length > 0 && !is_mark;
      if (from.place.is_in_word && (gap == kAlways || may_end)) {
        if (!has_endings) list_endings(from.place, endings_);
        has_endings = true;
        for (const Ending& ending : endings_) spell(from, candidate, reading, ending);
      }
    }
  }
}

// Adds a token to the word that is under way after an ending.
void Search::spell(const Hypothesis& from, const Candidate& candidate, uint32_t reading,
                   Ending to) {
  const Span<int32_t> written = tokens_.written[candidate.token],
                      symbols = tokens_.symbols[reading];
  const bool is_separator = written.size == 1 && written[0] == ' ';
  Place& place = to.next;
  const bool begins_word = !place.is_in_word && !is_separator;
  if (!lexicon_.token_words.empty() && (from.place.is_in_word || !is_separator))
    to.graph += take_token(place, candidate.token, symbols.size > 0);
  if (begins_word) {
    const bool may_attach = from.place.is_in_word || tokens_.readings[reading].before != kNever;
    place.is_attached = may_attach && !from.place.ends_in_space && written[0] != ' ';
    place.spelling = 1 + place.is_attached;
    place.is_in_word = true;
  }
  place.gap = place.is_in_word ? tokens_.readings[reading].after : kNever;
  place.ends_in_space = written[written.size - 1] == ' ';
  for (int32_t letter : written)
    if (letter != ' ') place.spelling = mixed(place.spelling, letter);
  if (symbols.size) walk(place, symbols);
  add(from, candidate, to, begins_word);
}

// The cost of a token under an LM over tokens, which passes over the punctuation that it lacks.
float Search::take_token(Place& place, int32_t token, bool has_symbols) const {
  LmStep step = lm_.step(place.lm_state, lexicon_.token_words[token]);
  if (step.next < 0 && !has_symbols) return 0;
  if (step.next < 0) {
    step = lm_.bottom(place.lm_state);
    step.cost += settings_.unknown_cost;
  }
  place.lm_state = step.next;
  return step.cost;
}

void Search::walk(Place& place, Span<int32_t> symbols) const {
  place.length += symbols.size;
  place.node = lexicon_.forest.walk(place.node, symbols);
  if (place.node != kNone) {
    place.lookahead = lexicon_.forest.estimate(place.node);
  } else if (const float cost = unknown_cost(place.length); cost < kInfinity) {
    // Paid at once, the cost of an unknown word would put it out of the beam before its letters
    // could speak for it.
    place.lookahead = std::min(cost, place.lookahead + kLookaheadPerSymbol * symbols.size);
  } else {
    place.lookahead = kInfinity;
  }
  float lookahead = place.lookahead, advance = 0;
  if (hot_ && (place.hot_node = hot_->forest.walk(place.hot_node, symbols)) != kNone) {
    lookahead = std::min(lookahead, settings_.hot_cost);
    advance = hot_->forest.estimate(place.hot_node);
  }
  place.estimate = lookahead + settings_.word_penalty - advance;
  place.advance = held(place.boost_state) + advance;
}

void Search::add(const Hypothesis& from, const Candidate& candidate, const Ending& to,
                 bool begins_word) {
  Place place = to.next;
  if (candidate.is_remote && !to.is_hot) {  // Then the word under way must justify the token.
    if (!place.is_in_hot_word()) return;
    place.must_be_hot = true;
  }
  if (place.must_be_hot && place.hot_node == kNone) return;
  const float cost = from.cost + candidate.cost + to.graph, outlook = cost + place.estimate;
  if (!(outlook <= cutoff_ && outlook < kInfinity)) return;
  // A bonus that may yet be taken back must not push other hypotheses out of the beam.
  if (!place.must_be_hot) cutoff_ = std::min(cutoff_, outlook + place.advance + settings_.beam);
  // Two readings of a token leave one written form at different places.
  const uint32_t details =
      place.must_be_hot | place.ends_in_space << 1 | place.gap << 2 | place.length << 4;
  uint64_t key = mixed(place.spelling, details);
  for (uint32_t part : {place.node, uint32_t(place.lm_state), uint32_t(place.boost_state),
                        uint32_t(candidate.token)})
    key = mixed(key, part);
  uint32_t& position = slot(key);
  if (position == kNone) {
    position = next_.size();
    next_.push_back({place, candidate.token, uint32_t(history_.nodes.size()), cost, key});
    history_.nodes.push_back({cost, uint32_t(history_.steps.size() - 1)});
  }
  Hypothesis& merged = next_[position];
  if (cost > merged.cost + settings_.lattice_beam) return;
  if (cost < merged.cost) merged.cost = history_.nodes[merged.node].cost = cost;
  history_.links.push_back({from.node, merged.node, frame_id(candidate.token, begins_word), to.word,
                            to.graph, candidate.acoustic, cost, from.place.is_attached});
}

uint32_t& Search::slot(uint64_t key) {
  if (2 * next_.size() >= slots_.size()) {
    slots_.assign(4 * slots_.size(), kNone);
    for (uint32_t i = 0; i < next_.size(); ++i) slot(next_[i].key) = i;
  }
  const size_t mask = slots_.size() - 1;
  size_t index = key & mask;
  while (slots_[index] != kNone && next_[slots_[index]].key != key) index = (index + 1) & mask;
  return slots_[index];
}

void Search::prune() {
  // Those that must be hot may all come to nothing, so they take no other's place.
  outlooks_.clear();
  for (const Hypothesis& hypothesis : next_)
    if (!hypothesis.place.must_be_hot) outlooks_.push_back(hypothesis.outlook());
  if (outlooks_.size() > settings_.max_active) {
    const auto last = outlooks_.begin() + (settings_.max_active - 1);
    std::nth_element(outlooks_.begin(), last, outlooks_.end());
    cutoff_ = std::min(cutoff_, *last);
  }
  active_.clear();
  size_t ties = 0;  // With equal scores, all could be at the cutoff.
  for (const Hypothesis& hypothesis : next_) {
    const float outlook = hypothesis.outlook();
    if (outlook > cutoff_ || (outlook == cutoff_ && ++ties > settings_.max_active)) continue;
    active_.push_back(hypothesis);
    if (outlook < active_[0].outlook()) std::swap(active_[0], active_.back());
  }
  const float offset = active_.empty() ? 0 : active_[0].cost;  // Small costs stay precise.
  for (Hypothesis& hypothesis : active_) hypothesis.cost -= offset;
}

void Search::list_endings(const Place& place, std::vector<Ending>& endings) const {
  endings.clear();
  if (place.length == 0) {  // Punctuation alone, which the models pass over.
    if (!place.must_be_hot)
      endings.push_back({kSpelled, 0, word_start(place.lm_state, place.boost_state)});
    return;
  }
  const Span<int32_t> hot_words = hot_ ? hot_->forest.words(place.hot_node) : Span<int32_t>{};
  const auto end = [&](int32_t word, float cost, int32_t lm_state) {
    const bool is_hot = std::find(hot_words.begin(), hot_words.end(), word) != hot_words.end();
    if (cost == kInfinity || (place.must_be_hot && !is_hot)) return;
    const LmStep boost = hot_ ? hot_->booster.step(place.boost_state, word) : LmStep{0, 0};
    endings.push_back({word, cost + boost.cost + settings_.word_penalty,
                       word_start(lm_state, boost.next), is_hot});
  };
  for (int32_t word : lexicon_.forest.words(place.node)) {
    const LmStep step = lm_.step(place.lm_state, word);
    end(lexicon_.labels[word], step.cost, step.next);
  }
  const bool is_paid = !lexicon_.token_words.empty();
  const LmStep bottom = is_paid ? LmStep{0, place.lm_state} : lm_.bottom(place.lm_state);
  for (int32_t word : hot_words)
    if (std::none_of(endings.begin(), endings.end(), [&](auto& e) { return e.word == word; }))
      end(word, bottom.cost + (is_paid ? 0 : settings_.hot_cost), bottom.next);
  if (endings.empty()) end(kSpelled, bottom.cost + unknown_cost(place.length), bottom.next);
}

SpelledLattice Search::lattice(int32_t first_spelled) const {
  std::vector<Link> ends;
  std::vector<Ending> endings;
  for (const Hypothesis& last : active_) {
    endings.assign(1, {0, 0, last.place});
    if (last.place.is_in_word) list_endings(last.place, endings);
    for (const auto& [word, cost, next, is_hot] : endings) {
      const float graph = cost + lm_.final_cost(next.lm_state) + held(next.boost_state);
      ends.push_back(
          {last.node, kNone, 0, word, graph, 0, last.cost + graph, last.place.is_attached});
    }
  }
  return history_.lattice(ends, settings_.lattice_beam, lexicon_, first_spelled);
}

SpelledLattice Search::partial(int32_t first_spelled) const {
  if (active_.empty()) return {};
  const Hypothesis& best = active_[0];
  std::vector<Ending> endings;
  if (best.place.is_in_word) list_endings(best.place, endings);
  const auto cheapest = std::min_element(endings.begin(), endings.end(),
                                         [](auto& a, auto& b) { return a.graph < b.graph; });
  const int32_t word = !endings.empty() ? cheapest->word : best.place.length ? kSpelled : 0;
  return history_.lattice({{best.node, kNone, 0, word, 0, 0, 0, best.place.is_attached}}, 0,
                          lexicon_, first_spelled);
}

}  // namespace kjuicer::ctc
