"""Every docstring example, snippet and example program runs."""

import doctest
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import xdsp
from docs import scipy_table
from docs.snippets import run_page

from .support.table import FROM_SCIPY
from .support.table import OUR_OWN as PUBLIC

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(require, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    require("matplotlib.pyplot").close("all")


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_examples(name):
    test = doctest.DocTestParser().get_doctest(
        PUBLIC[name].__doc__, {"np": np, "xdsp": xdsp}, name, None, 0
    )
    with np.printoptions(precision=4, suppress=True):
        failed, attempted = doctest.DocTestRunner().run(test)
    assert (failed, attempted > 0) == (0, True)


def test_the_reference_lists_every_name():
    pages = "".join(path.read_text("utf-8") for path in PAGES)
    assert set(re.findall(r"^::: (\S+)$", pages, re.M)) >= set(PUBLIC)
    listed = (ROOT / "docs/reference/from-scipy.md").read_text("utf-8")
    assert set(re.findall(r"`(\w+)`", listed)) >= FROM_SCIPY | set(xdsp.windows.__all__)


def test_the_table_of_scipys_names_is_current():
    rows = [row for row in scipy_table.table().splitlines() if "| no | no | no | no |" not in row]
    assert set(rows) <= set(scipy_table.PAGE.read_text("utf-8").splitlines())


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning:torch", "ignore::FutureWarning")
@pytest.mark.slow
def test_snippets(require, page):
    for library in {"jax", *re.findall(r"import (torch|onnxruntime)", page.read_text("utf-8"))}:
        require(library)
    assert run_page(page) > 0


def example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    return runpy.run_path(str(ROOT / "examples" / name))


@pytest.mark.slow
def test_the_equaliser_fit_converges(require, monkeypatch):
    require("jax")
    program = example("fit_equaliser.py", monkeypatch)
    np.testing.assert_allclose(program["main"](), program["TRUE"], rtol=0.01)


@pytest.mark.slow
def test_butterflies_learn_both_transforms(require, monkeypatch):
    require("jax")
    errors = example("learn_butterflies.py", monkeypatch)["main"]()
    assert errors == pytest.approx({"Hadamard": 0, "DFT": 0}, abs=1e-4)


def test_the_wav_example(require, monkeypatch):
    soundfile = require("soundfile")
    x = np.sin(np.arange(30_000)[:, None] * [0.01, 0.9]) / 2
    soundfile.write("in.wav", x, 48000, "FLOAT")
    example("convert_wav.py", monkeypatch, "in.wav", "--rate", "16000")["main"]()
    y, rate = soundfile.read("converted.wav")
    assert rate == 16000
    np.testing.assert_allclose(y, xdsp.resample_rate(x, 48000, 16000, axis=0), atol=1e-6)
    assert Path("spectrogram.png").read_bytes()[:4] == b"\x89PNG"
    with pytest.raises(SystemExit):  # it would destroy its own input
        example("convert_wav.py", monkeypatch, "converted.wav")["main"]()
    example("convert_wav.py", monkeypatch, "--output", "generated.wav")["main"]()
    assert soundfile.info("generated.wav").frames == 3 * 44100
