"""Convert a sound file's rate block by block, split it into bands, and save a spectrogram.

Needs soundfile and Matplotlib. With no file, it uses a generated sweep.
"""

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import soundfile
from matplotlib import pyplot

import xdsp

BLOCK = 4800
# Only the start is analysed, so that a long file needs no more memory than a short one.
SHOWN_SECONDS = 30
SHORTEST = 512


def open_source(path: Path | None) -> tuple[int, int, Iterable[np.ndarray]]:
    """The rate, the number of channels, and blocks of shape (channels, samples)."""
    if path is None:
        t = np.arange(3 * 48000) / 48000
        sweep = (0.5 * np.sin(2 * np.pi * 4000 * t**2)).astype(np.float32)
        return 48000, 1, np.split(sweep[None], 30, axis=1)
    info = soundfile.info(path)
    blocks = soundfile.blocks(path, BLOCK, dtype="float32", always_2d=True)
    return info.samplerate, info.channels, (block.T for block in blocks)


def converted(
    blocks: Iterable[np.ndarray], channels: int, fs_in: int, fs_out: int
) -> Iterator[np.ndarray]:
    resampler = xdsp.stream.Resampler.from_rates(fs_in, fs_out)
    state, skip = resampler.init(np.zeros((channels, 0), np.float32)), resampler.latency
    for block in blocks:
        y, state = resampler.step(block, state)
        yield y[:, skip:]
        skip = max(skip - y.shape[1], 0)
    yield resampler.flush(state)[:, skip:]


def draw(x: np.ndarray, fs: int, path: Path) -> None:
    edges = [round(fs / 50), round(fs / 10)]
    bands = xdsp.split_bands(x, xdsp.filter_bank(edges, 255, fs=fs))
    figure, axes = pyplot.subplots(
        4, figsize=(9, 7), sharex=True, height_ratios=[4, 1, 1, 1], layout="constrained"
    )
    xdsp.plot.spectrogram(x, fs=fs, nperseg=SHORTEST, noverlap=SHORTEST * 3 // 4, ax=axes[0])
    axes[0].set_xlabel("")
    for ax, band, low, high in zip(axes[1:], bands, [0, *edges], [*edges, fs // 2], strict=True):
        ax.plot(np.arange(len(band)) / fs, band, linewidth=0.5)
        ax.set_ylabel(f"{low} to\n{high} Hz")
    axes[-1].set_xlabel("Time (s)")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path)
    parser.add_argument("--rate", type=int, default=44100, help="the new rate in hertz")
    parser.add_argument("--output", type=Path, default=Path("converted.wav"))
    parser.add_argument("--picture", type=Path, default=Path("spectrogram.png"))
    args = parser.parse_args()
    if args.rate < 100:
        parser.error(f"--rate must be at least 100, got {args.rate}")
    try:
        fs, channels, blocks = open_source(args.file)
    except soundfile.LibsndfileError as error:
        parser.error(str(error))
    if args.file and any(
        path.exists() and path.samefile(args.file) for path in (args.output, args.picture)
    ):
        parser.error(f"{args.file} would be overwritten; choose another --output")

    with soundfile.SoundFile(
        args.output, "w", args.rate, channels, "FLOAT", format="WAV"
    ) as output:
        for block in converted(blocks, channels, fs, args.rate):
            output.write(block.T)
    print(f"{fs} Hz to {args.rate} Hz: wrote {args.output}")
    x = soundfile.read(args.output, SHOWN_SECONDS * args.rate, dtype="float32", always_2d=True)[0]
    if len(x) < SHORTEST:
        print("It is too short for a spectrogram.")
        return
    draw(x.mean(axis=1), args.rate, args.picture)
    print(f"Wrote {args.picture}")


if __name__ == "__main__":
    main()
