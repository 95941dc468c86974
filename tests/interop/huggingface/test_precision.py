"""Each precision against transformers' own float32, and the choice that auto makes."""

import copy

import pytest
import torch

from kjuicer import KjuicerError, _core
from kjuicer.interop.huggingface.precision import at_precision, chosen_precision


@pytest.fixture
def one_thread():
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


@pytest.mark.parametrize("kind", ["Wav2Vec2", "WavLM"])
def test_each_precision_is_as_close_as_its_digits(one_thread, kind):
    import transformers

    torch.manual_seed(0)
    config = getattr(transformers, f"{kind}Config")(
        hidden_size=256,
        intermediate_size=512,
        num_hidden_layers=1,
        num_attention_heads=2,
        conv_dim=(256,) * 7,
        num_conv_pos_embeddings=8,
    )
    model = getattr(transformers, f"{kind}ForCTC")(config).eval()
    audio = torch.randn(1, 4000)
    with torch.inference_mode():
        expected = model(audio).logits
    for name, least, most in (("float32", 0, 1e-4), ("bfloat16", 1e-4, 0.05), ("int8", 1e-3, 0.1)):
        module = at_precision(copy.deepcopy(model), name, torch.device("cpu"))
        with torch.inference_mode():
            error = (module(audio.to(module.dtype)).logits - expected).std() / expected.std()
        assert least <= error < most, name


def test_what_auto_chooses(simd):
    whole = "float32" if _core.simd() == _core.Simd.plain else "int8"
    assert chosen_precision("auto", "cpu", threads=1, has_bfloat16=False) == whole
    assert chosen_precision("auto", "cpu", threads=1, has_bfloat16=True) == "bfloat16"
    assert chosen_precision("auto", "cpu", threads=8, has_bfloat16=False) == "float32"
    assert chosen_precision("auto", "cuda", threads=1, has_bfloat16=True) == "float32"
    with pytest.raises(KjuicerError, match="for the CPU"):
        chosen_precision("int8", "cuda", threads=1, has_bfloat16=False)
