"""Under clang, each kernel that is compiled for AVX2 has its instructions. See csrc/simd.h."""

import platform
import re
import shutil
import subprocess

import pytest

from tests.conftest import ROOT, require

SOURCES = ROOT / "kjuicer" / "csrc"
KERNELS = [
    str(path.relative_to(SOURCES))
    for path in sorted(SOURCES.rglob("*.cc"))
    if re.search(r"\bwith_(simd|lanes)\b", path.read_text())
]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="AVX2 is x86-64's")
@pytest.mark.parametrize("source", KERNELS)
def test_kernels_keep_their_vectors(source):
    require(shutil.which("clang++"), "needs clang++")
    command = ["clang++", "-std=c++17", "-O2", "-S", "-o-", f"-I{SOURCES}", SOURCES / source]
    assembly = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    kernels = dict(re.findall(r"^(_Z\S*with_avx2\S*):(.*?)\.cfi_endproc", assembly, re.M | re.S))
    assert kernels
    narrow = [name for name, body in kernels.items() if "ymm" not in body]
    assert narrow == [], "put them between KJUICER_INLINED_BEGIN and KJUICER_INLINED_END"
