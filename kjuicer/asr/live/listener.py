"""What a stream, a long recording and an online decode share: their search, and its results."""

from dataclasses import dataclass, replace

from kjuicer.asr.live.options import StreamOptions, phones_in
from kjuicer.asr.live.search import LiveSearch, Utterance
from kjuicer.asr.result import Result
from kjuicer.asr.systems.base import CompiledLanguage
from kjuicer.io.words import moved
from kjuicer.search.options import SearchOptions
from kjuicer.search.protocol import Search


@dataclass(frozen=True)
class Listener:
    """What streams of one language and one set of options have in common."""

    language: CompiledLanguage
    search_options: SearchOptions
    options: StreamOptions
    endpoints: bool

    def new_search(self) -> Search:
        pause = phones_in(self.options.endpoint_silence_phones)
        return self.language.search(self.search_options, pause)

    def live_search(self, search: Search | None = None) -> LiveSearch:
        """Over a new search, or over one that is free."""
        rules = self.options.rules if self.endpoints else []
        return LiveSearch(search or self.new_search(), self.language.system.frame_shift, rules)

    def result(self, utterance: Utterance) -> Result:
        """Its times count from the start of the stream."""
        shift, scale = self.language.system.frame_shift, self.search_options.acoustic_scale
        result = self.language.result(utterance.found, scale, shift)
        start = round(utterance.first_frame * shift, 6)
        return replace(result, words=moved(result.words, start), start=start)
