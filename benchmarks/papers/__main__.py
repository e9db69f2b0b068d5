"""Rerun the experiments of all five papers, with the same flags for each."""

import pkgutil
import subprocess
import sys
from pathlib import Path

for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
    if module.name not in ("__main__", "common"):
        print(f"\n== {module.name}", flush=True)
        command = [sys.executable, "-m", f"{__package__}.{module.name}", *sys.argv[1:]]
        subprocess.run(command, check=True)
