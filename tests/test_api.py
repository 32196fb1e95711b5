"""The public names and signatures. Programs rely on them: a line may be added, but not changed."""

import inspect
import re
from pathlib import Path

import pytest
import scipy.fft
import scipy.signal

import xdsp


def signature(function):
    found = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return inspect.Signature(plain)


def members(prefix, value):
    for name in sorted(name for name in dir(value) if not name.startswith("_")):
        is_property = isinstance(inspect.getattr_static(value, name), property)
        yield f"{prefix}.{name}{'' if is_property else signature(getattr(value, name))}"


def public_lines():
    for module in (xdsp, xdsp.plot, xdsp.stream):
        for name in sorted(module.__all__):
            value, label = getattr(module, name), f"{module.__name__}.{name}"
            if callable(value):
                yield f"{label}{signature(value)}"
            if inspect.isclass(value):
                yield from members(label, value)
    yield from members("xdsp.butterflies()", type(xdsp.butterflies(2)))
    yield f"operation_count() -> {xdsp.butterflies(2).operation_count()._fields}"
    yield f"linear_phase() -> {xdsp.linear_phase([1])._fields}"


RELEASED = Path(__file__).with_name("api.txt").read_text("utf-8").splitlines()


def test_every_name_and_signature_is_pinned():
    assert set(public_lines()) <= set(RELEASED)


def test_every_released_signature_still_holds():
    """Today's may only go on where a released one ended, with keywords that have defaults."""
    keywords = r"(, \*)?(, \w+=[^,]+)*\)"
    lines = list(public_lines())
    for released in set(RELEASED) - set(lines):
        assert any(re.fullmatch(re.escape(released[:-1]) + keywords, line) for line in lines), (
            released
        )


def test_all_is_complete():
    assert {name for name in vars(xdsp) if not name.startswith("_")} == set(xdsp.__all__)


@pytest.mark.parametrize(
    "name",
    [name for name in xdsp.__all__ if hasattr(scipy.signal, name) or hasattr(scipy.fft, name)],
)
def test_shared_names_take_scipys_arguments(name):
    ours = list(signature(getattr(xdsp, name)).parameters.values())
    theirs = list(
        signature(getattr(scipy.signal, name, None) or getattr(scipy.fft, name)).parameters.values()
    )
    names = [parameter.name for parameter in theirs]
    theirs = theirs[: names.index("norm") + 1] if "norm" in names else theirs
    assert ours[: len(theirs)] == theirs
    assert all(parameter.kind is parameter.KEYWORD_ONLY for parameter in ours[len(theirs) :])
