"""The public names and signatures. Programs rely on them: a line may be added, but not changed."""

import inspect
import re
from pathlib import Path

import pytest
import scipy.fft
import scipy.signal

import xdsp
from xdsp._fourier.network import ButterflyNetwork

from .support.table import MODULES, OUR_OWN


def signature(function):
    found = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return inspect.Signature(plain)


def members(prefix, value):
    for name in sorted(name for name in dir(value) if not name.startswith("_")):
        is_property = isinstance(inspect.getattr_static(value, name), property)
        yield f"{prefix}.{name}{'' if is_property else signature(getattr(value, name))}"


def public_lines():
    for module in MODULES:
        for name in sorted(module.__all__):
            value, label = getattr(module, name), f"{module.__name__}.{name}"
            if callable(value):  # the arguments of SciPy's own are those of its version
                yield f"{label}{signature(value)}" if label in OUR_OWN else label
            if inspect.isclass(value) and label in OUR_OWN:
                yield from members(label, value)
    yield from members("xdsp.butterflies()", type(xdsp.butterflies(2)))
    yield from members("xdsp.butterfly_network()", ButterflyNetwork)
    yield f"operation_count() -> {xdsp.butterflies(2).operation_count()._fields}"
    yield f"linear_phase() -> {xdsp.linear_phase([1])._fields}"


RELEASED = Path(__file__).with_name("api.txt").read_text("utf-8").splitlines()


def test_every_name_and_signature_is_pinned():
    assert set(public_lines()) <= set(RELEASED)


def arguments(line):
    """The positional arguments of a pinned line, and its keywords."""
    found = re.findall(r"\*|\w+(?:=(?:\([^)]*\)|[^,)]*))?", line.partition("(")[2])
    star = found.index("*") if "*" in found else len(found)
    return found[:star], set(found[star + 1 :])


def test_every_released_signature_still_holds():
    """Today's may only add arguments with defaults, and none before a released positional one."""
    today = {line.partition("(")[0]: line for line in public_lines() if "()" not in line[:-2]}
    for released in set(RELEASED) - set(public_lines()):
        line = today[released.partition("(")[0]]
        (before, keywords), (now, new_keywords) = arguments(released), arguments(line)
        assert now[: len(before)] == before, released
        assert keywords <= new_keywords, released
        added = {*now[len(before) :], *new_keywords - keywords}
        # A bare name was SciPy's own, whose arguments the last test here holds.
        assert "(" not in released or all("=" in argument for argument in added)


def test_all_is_complete():
    assert {name for name in dir(xdsp) if not name.startswith("_")} == set(xdsp.__all__)


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in xdsp.__all__
        if (hasattr(scipy.signal, name) or hasattr(scipy.fft, name)) and f"xdsp.{name}" in OUR_OWN
    ],
)
def test_shared_names_take_scipys_arguments(name):
    ours = list(signature(getattr(xdsp, name)).parameters.values())
    theirs = list(
        signature(getattr(scipy.signal, name, None) or getattr(scipy.fft, name)).parameters.values()
    )
    if name == "sosfreqz":  # SciPy's passes everything on
        theirs = list(signature(scipy.signal.freqz_sos).parameters.values())
    theirs = [p.replace(default=False) if type(p.default) is object else p for p in theirs]
    assert ours[: len(theirs)] == theirs
    assert all(parameter.kind is parameter.KEYWORD_ONLY for parameter in ours[len(theirs) :])
