"""`tiff-to-jp2`: the memory for 100 megapixels, and the time for 1,000 small images against a shell loop."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from statistics import median

import numpy as np
import psutil
import tifffile

from benchmarks.rig import RUNS, Row, peak_mib, scratch, timed
from tests.support.commands import BIN, CRATE, need_program
from tests.support.exports import quiet_hub

SIDE = 10_000
MAX_MIB = 512
COUNT = 1000
SMALL_SHAPE = (192, 256)
LOOP = """for tiff in "$1"/*.tif; do
  jp2="$2/${tiff##*/}.jp2"
  "$3" -i "$tiff" -o "$jp2" >/dev/null 2>&1 && "$4" "$jp2" || exit 1
done"""


def run() -> Iterator[Row]:
    yield _large()
    yield _small()


def _large() -> Row:
    """One strip for the whole image is the layout that is hardest on memory."""
    with scratch() as folder:
        tifffile.imwrite(folder / "large.tif", _scan(SIDE, SIDE, 0), compression="lzw", predictor=2, rowsperstrip=SIDE)
        size = (folder / "large.tif").stat().st_size
        runs = [_migrate(folder, 1) for _ in range(RUNS)]
    peak = round(max(peak for _, peak in runs))
    figures = {"bytes": size, "seconds": round(median(seconds for seconds, _ in runs), 1), "peak_mib": peak}
    return {"work": "100 megapixels of RGB in one LZW strip", **figures, "target": MAX_MIB, "reached": peak < MAX_MIB}


def _small() -> Row:
    with scratch() as folder:
        for number in range(COUNT):
            tifffile.imwrite(folder / f"{number}.tif", _scan(*SMALL_SHAPE, number))
        runs = [(_migrate(folder, COUNT)[0], _loop(folder)) for _ in range(RUNS)]
    ours, loop = map(median, zip(*runs, strict=True))
    figures = {"seconds": round(ours, 1), "loop_seconds": round(loop, 1), "ratio": round(ours / loop, 2)}
    return {"work": f"{COUNT} small images", **figures, "target": 1, "reached": ours <= loop}


def _scan(height: int, width: int, seed: int) -> np.ndarray:
    """Gradients with four bits of noise, which compress about as badly as a scan."""
    samples = np.random.default_rng(seed).integers(0, 16, (height, width, 3), np.uint8)
    samples += np.linspace(0, 120, height, dtype=np.uint8)[:, np.newaxis, np.newaxis]
    samples += np.linspace((0, 60, 110), (110, 0, 60), width, dtype=np.uint8)
    return samples


def _migrate(images: Path, count: int) -> tuple[float, float]:
    """The seconds, and the most that the peaks of the command and of all its processes ever added up to."""
    with scratch() as folder:
        hub = quiet_hub(folder / "hub")
        timed(CRATE, "hub", "import", images, "--package", "scans", "--hub", hub.folder)
        totals = [0.0]
        ended = threading.Event()

        def watch() -> None:
            while not ended.wait(0.1):
                with suppress(psutil.Error):
                    totals.append(sum(peak_mib(child.pid) for child in psutil.Process().children(recursive=True)))

        threading.Thread(target=watch).start()
        try:
            run = timed(CRATE, "hub", "migrate", "scans", "--rule", "tiff-to-jp2", "--hub", hub.folder)
        finally:
            ended.set()
        timed(CRATE, "hub", "checkout", "scans", folder / "out", "--migrated", "--hub", hub.folder)
        if len(list((folder / "out").rglob("*.jp2"))) != count:
            raise SystemExit(f"The images were not all migrated: {run.output[-2000:]}")
        return run.seconds, max(totals)


def _loop(images: Path) -> float:
    programs = (need_program("opj_compress", "libopenjp2-tools"), BIN / "jpylyzer")
    with scratch() as folder:
        run = timed("sh", "-c", LOOP, "sh", images, folder, *programs)
    if run.output.count(">True</isValid>") != COUNT:
        raise SystemExit("The loop did not make a valid JP2 of every image.")
    return run.seconds
