"""Variable-scale analysis and its baselines as Lhotse's extractors."""

from lhotse.features.base import register_extractor

from kjuicer.features.lhotse_extractors import Adapter
from kjuicer.methods.variable_scale.baselines import Concatenated, Mfcc20, Mfcc50, MinCrossEntropy
from kjuicer.methods.variable_scale.extractor import VariableScale


@register_extractor
class VariableScaleExtractor(Adapter):
    """MFCC from the longest stationary window of each frame.

    Example::

        features = cut.compute_features(kjuicer.VariableScaleExtractor())
    """

    name = "kjuicer-variable-scale"
    config_type = VariableScale


@register_extractor
class Mfcc20Extractor(Adapter):
    """MFCC from windows of 20 ms.

    Example::

        features = cut.compute_features(kjuicer.Mfcc20Extractor())
    """

    name = "kjuicer-mfcc-20ms"
    config_type = Mfcc20


@register_extractor
class Mfcc50Extractor(Adapter):
    """MFCC from windows of 50 ms.

    Example::

        features = cut.compute_features(kjuicer.Mfcc50Extractor())
    """

    name = "kjuicer-mfcc-50ms"
    config_type = Mfcc50


@register_extractor
class ConcatenatedExtractor(Adapter):
    """The MFCC of several windows, side by side.

    Example::

        features = cut.compute_features(kjuicer.ConcatenatedExtractor())
    """

    name = "kjuicer-mfcc-concatenated"
    config_type = Concatenated


@register_extractor
class MinCrossEntropyExtractor(Adapter):
    """The MFCC of the geometric mean of several windows' spectra.

    Example::

        features = cut.compute_features(kjuicer.MinCrossEntropyExtractor())
    """

    name = "kjuicer-min-cross-entropy"
    config_type = MinCrossEntropy
