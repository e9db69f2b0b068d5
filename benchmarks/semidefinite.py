"""The files of SDPLIB, against CSDP.

CSDP is Debian's `coinor-csdp`. Install `libopenblas0-pthread` with it: on the reference BLAS it is
several times slower. The environment variable CSDP_SECONDS caps each of its runs, by default at
ten minutes; a run that reaches the cap counts as having taken that long.
"""

import gzip
import os
import re
import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import condgrad as cg
from benchmarks.harness import geometric_mean, lead, timed
from condgrad.constraints._kinds import matrix_of

RACED, LEAST_SIDE, TOL = ("gpp", "mcp", "maxG", "qpG", "theta"), 150, 1e-6
# CSDP's defaults, but for the three tolerances. They are 1e-8, which would cost it more steps.
PARAMETERS = f"""axtol={TOL} atytol={TOL} objtol={TOL} pinftol=1e8 dinftol=1e8 maxiter=100
minstepfrac=0.90 maxstepfrac=0.97 minstepp=1e-8 minstepd=1e-8 usexzgap=1 tweakgap=0 affine=0
printlevel=1 perturbobj=1 fastmode=0"""


def unpacked(bench, folder):
    """Yield a plain copy of each file, since CSDP reads no gzip."""
    for path in sorted(bench.file("sdplib").glob("*.dat-s*")):
        copy, content = folder / path.name.removesuffix(".gz"), path.read_bytes()
        copy.write_bytes(gzip.decompress(content) if path.suffix == ".gz" else content)
        yield copy


def by_condgrad(path, tol):
    problem = cg.io.read_sdpa(path)
    with warnings.catch_warnings(action="ignore", category=cg.ConvergenceWarning):
        return problem, cg.solve(problem, tol=tol)


def by_csdp(path, threads, cap):
    """Return what CSDP says of its answer. It is not asked to write that out."""
    limits = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), str(threads))
    options = {"cwd": path.parent, "env": os.environ | limits, "capture_output": True, "text": True}
    try:
        output = subprocess.run(["csdp", path.name], timeout=cap, check=False, **options).stdout
    except subprocess.TimeoutExpired:
        return f"stopped at the cap of {cap:g} s"
    values = re.findall(r"objective value: (\S+)", output)
    return f"value {values[0]}  bound {values[1]}" if len(values) == 2 else "failed"


def describe(answer):
    """Recompute both sides of our answer: the value and residual of X, and the bound of y."""
    if isinstance(answer, str):
        return answer
    problem, result = answer
    (rows,), cost = problem.structure.blocks, problem.objective.linear_coefficients()
    A, X, (y,) = matrix_of(problem.constraints[0]), np.asarray(result.x), result.multipliers
    residual = np.linalg.norm(A @ X.ravel() - rows.lower) / (1 + np.linalg.norm(rows.lower))
    least = np.linalg.eigvalsh((y @ A).reshape(X.shape) - cost)[0]
    bound = y @ rows.lower - min(least, 0) * problem.domain.trace
    value = cost.multiply(X).sum()
    return f"value {value:.7e}  bound {bound:.7e}  residual {residual:.0e}  {result.status}"


def against_csdp(bench):
    """SDPLIB: every file to 1e-3, then the large ones to 1e-6 against CSDP. Reading is timed."""
    if not shutil.which("csdp"):
        raise FileNotFoundError("needs csdp on the path")
    cap, leads = float(os.environ.get("CSDP_SECONDS", 600)), {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "param.csdp").write_text("\n".join([*PARAMETERS.split(), ""]))
        raced = []
        for path in unpacked(bench, Path(folder)):
            with bench.limited_threads():
                seconds, (_, result) = timed(partial(by_condgrad, path, 1e-3))
            found = f"{result.status:<11}{result.fun:14.7g}  bound {result.bound}"
            print(f"  {path.stem:<10}{seconds:7.2f} s  {result.method:<16} {found}")
            if path.name.startswith(RACED) and result.x.shape[0] >= LEAST_SIDE:
                raced.append(path)
        for path in raced:
            contenders = {
                "condgrad": partial(by_condgrad, path, TOL),
                "CSDP": partial(by_csdp, path, bench.threads, cap),
            }
            leads[path.stem] = lead(bench.race(path.stem, contenders, describe))
    mean, least = geometric_mean(leads.values()), min(leads, key=leads.get)
    print(f"geometric mean {mean:.1f}x; least {leads[least]:.1f}x, on {least}")
