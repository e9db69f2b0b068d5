"""Write a sample checkpoint of every run, with what the release then goes on to.

python -m tests.persist.write_samples NEW.zip [EARLIER.zip]

The samples in an earlier archive are not written again; only their sequels are.
"""

import io
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from tests.persist.runs import RUNS, a_little_further, run


def sketch(x):
    """Return a small array that determines a point for the purpose of comparing it."""
    return x if x.size < 100 else x @ np.cos(np.arange(x.shape[1]))


def sequel(name, path):
    result, seen = a_little_further(name, path)
    return {
        "steps": np.array([n_iter for n_iter, _ in seen]),
        "points": np.array([sketch(x) for _, x in seen]),
        "values": result.history.fun[result.history.n_iter <= seen[0][0]],
        "counts": np.array(list(result.counts.values())),
    }


def main(target, earlier=None):
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(target, "x", zipfile.ZIP_LZMA) as new,
    ):
        if earlier:
            zipfile.ZipFile(earlier).extractall(folder)
        for name, (_, _, n_steps) in RUNS.items():
            path, content = Path(folder, name), io.BytesIO()
            if not path.exists():
                run(name, checkpoint=path, callback=lambda at, n=n_steps // 3: at.n_iter == n)
                new.write(path, name)
            np.savez(content, **sequel(name, path))
            new.writestr(f"{name}.sequel", content.getvalue())


if __name__ == "__main__":
    main(*sys.argv[1:])
