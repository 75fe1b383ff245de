"""The loops over years, compiled by numba. Import them only inside the function that needs them.

numba is slow to import, and a user of curves alone should never wait for it.

- `process`: how the biomass steps through the years, and its derivatives.
- With observation error alone: `objective` is what is minimised, `nodes` where the search starts,
  and `descent` the local search, in the coordinates of `ridge`.
- With both errors: `chain` is the model. Its `likeliest` path gives the `layout` of a `grid`, which
  `settling` repeats until it is good. From that come the `integral` and the `smoothing`.
- `kalman`: a quick approximation to it, for finding starts.
- `continuous`: the model in continuous time, which has a guide of its own.

The code is plain loops over numbers. Whole-array expressions would take far longer to compile.
"""
