"""Use each dependency once, through the package, and check the answers."""

import subprocess
import sys
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path

import matplotlib
import numpy as np

import gpi_lab as gl
from gpi_lab.linear.ordering import metis

matplotlib.use("Agg")
warnings.filterwarnings("ignore", ".*does not hold the discount")
has_metis = find_spec("pymetis") is not None
assert (metis() is not None) == has_metis, "This version of pymetis is too old to be used."

mdp = gl.gallery.tandem_queue(8, discount=0.9)
best = gl.solve(mdp, progress=True)
assert best.converged
for method in "pi", "lp", "gpi", gl.solvers.GPI(way="cached"):
    np.testing.assert_allclose(gl.solve(mdp, method).values, best.values, atol=1e-5)

with tempfile.TemporaryDirectory() as folder:
    for name in "model.csv", "model.parquet", "model.npz":
        path = Path(folder, name)
        gl.save(mdp, path)
        loaded = gl.load(path, discount=0.9)
        np.testing.assert_allclose(gl.solve(loaded).to_frame()["value"], best.values, atol=1e-5)
    gl.plots.save(gl.plots.value_grid(best), Path(folder, "values.png"))

for command in ["gpi_lab", "solve", "gallery:forest"], ["theory_checks", "lemma-1"]:
    subprocess.run([sys.executable, "-m", *command], check=True, stdout=subprocess.DEVNULL)
print(f"The smoke test passed {'with' if has_metis else 'without'} pymetis.")
