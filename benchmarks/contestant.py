"""Time one aligner on two MRC files in a process of its own: contestant.py NAME REFERENCE MOVING REPEATS.

The last line printed is JSON: the seconds of each call, the matrix found, and the process's peak memory.
emalign runs in its own environment, so this file imports nothing of ours until it must.
"""

import json
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np


def emalign(reference, moving, output=None):
    """emalign 1.0.5 as a black box. Its call always resamples the map; with `output` that map is also written."""
    import mrcfile
    from src.align_volumes_3d import align_volumes

    def call():
        with mrcfile.open(reference) as mrc:
            first, voxel, origin = mrc.data.T, float(mrc.voxel_size.x), float(mrc.header.origin.x)
        rotation, translation, reflected, aligned, _ = align_volumes(first, mrcfile.read(moving).T)
        if output:
            mrcfile.write(output, aligned.T.astype(np.float32), overwrite=True)
        # The conventions are those of its parameter file; see docs/reference/shell.md.
        matrix, middle = np.eye(4), np.full(3, origin + voxel * (len(first) - 1) / 2)
        matrix[:3, :3] = rotation[np.ix_([1, 0, 2], [1, 0, 2])] * (1, 1, -1 if reflected else 1)
        matrix[:3, 3] = middle - matrix[:3, :3] @ middle - voxel * np.ravel(translation)
        return matrix

    warnings.simplefilter("ignore")
    return call


def emalign_to_file(reference, moving):
    return emalign(reference, moving, str(Path(moving).with_name("emalign_out.mrc")))


def fitmap(reference, moving):
    """ChimeraX's `fitmap search 50`, on the map and on its mirror image. The maps are opened beforehand."""
    from support import chimerax_session
    from support.scene import run

    session = chimerax_session.start()
    chimerax_session.capture_log(session)
    volumes = [chimerax_session.open_file(session, path) for path in (reference, moving)]
    flipped, data = run(session, "volume flip #2"), volumes[1].data
    flip = np.diag([1.0, 1, -1, 1])
    flip[2, 3] = 2 * data.origin[2] + data.step[2] * (data.size[2] - 1)
    flipped.update_drawings()

    def call():
        fits = [
            (fit, mirror)
            for number, mirror in ((2, np.eye(4)), (3, flip))
            for fit in run(session, f"fitmap #{number} inMap #1 search 50 listFits false")
        ]
        best, mirror = max(fits, key=lambda found: found[0].correlation())
        return np.vstack([best.transforms[0].matrix, [0, 0, 0, 1]]) @ mirror

    return call


def mapalign(reference, moving, **options):
    from chimerax.mapalign import align

    return lambda: align(reference, moving, **options).matrix


def paper(reference, moving):
    return mapalign(reference, moving, method="paper")


def reading(reference, moving):
    """Merely reading both maps into memory."""
    import mrcfile

    return lambda: [mrcfile.read(path) for path in (reference, moving)] and np.eye(4)


def peak_bytes():
    """ru_maxrss would include the parent's memory at the time of the fork."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    name, *paths, repeats = sys.argv[1:]
    contestants = {one.__name__: one for one in (emalign, emalign_to_file, fitmap, mapalign, paper, reading)}
    timed, seconds = contestants[name](*paths), []
    for _ in range(int(repeats)):
        start = time.perf_counter()
        found = timed()
        seconds.append(time.perf_counter() - start)
    print("\n" + json.dumps({"seconds": seconds, "matrix": found.tolist(), "peak_bytes": peak_bytes()}))
