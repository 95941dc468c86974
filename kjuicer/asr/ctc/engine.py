"""The CTC search in the form that the loop over utterances takes."""

from collections.abc import Iterable

from kjuicer.asr.ctc.search import CtcSearch
from kjuicer.asr.ctc.system import CtcSystem
from kjuicer.search.engine import Found, OneByOne
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores


class CtcEngine(OneByOne):
    """Its lattices are `SpelledLattice`s. Threads may share one."""

    def __init__(self, system: CtcSystem, options: SearchOptions) -> None:
        self._vocabulary, self._options = system.vocabulary, system.ctc_options(options)
        self._hot = system.hot_words(self._options)

    def begin(self) -> CtcSearch:
        return CtcSearch(self._vocabulary, self._options, self._hot)

    def finish(self, started: Iterable[Scores]) -> Found:
        search = self.begin()
        for scores in started:
            search.advance(scores)
        return Found(search.finish(), True)
