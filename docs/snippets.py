"""Run the Python snippets of a page. As a program, redraw the figures."""

import re
from pathlib import Path

# A snippet, and the image that follows it, if any.
_SNIPPET = re.compile(r"^```python\n(.*?)^```\n(?:\n!\[[^\]]*\]\((images/[^)]+)\))?", re.M | re.S)


def _has_gpu() -> bool:
    try:
        import cupy

        return cupy.cuda.runtime.getDeviceCount() > 0
    except (ImportError, RuntimeError):
        return False


def run_page(page: Path, save_figures: bool = False) -> int:
    """Run the snippets in order, in one namespace, and return how many ran.

    With no GPU, a snippet that imports CuPy runs with NumPy under that name.
    """
    from matplotlib import pyplot

    snippets, namespace = _SNIPPET.findall(page.read_text("utf-8")), {"__name__": "snippet"}
    for code, image in snippets:
        if "import cupy" in code and not _has_gpu():
            code = code.replace("import cupy", "import numpy")
        exec(compile(code, str(page), "exec"), namespace)
        if image and save_figures:
            pyplot.savefig(page.parent / image, dpi=90)
        pyplot.close("all")
    return len(snippets)


if __name__ == "__main__":
    for name in ("tour.md", "recipes.md"):
        run_page(Path(__file__).with_name(name), save_figures=True)
