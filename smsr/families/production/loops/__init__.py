"""The loops over years, compiled by numba. Import them only inside the function that needs them.

numba is slow to import, and a user of curves alone should never wait for it.

- `process`: how the biomass steps through the years, and its derivatives.
- `search`: the global search of a model with observation error alone.
- `chain`, `likeliest`, `grid`, `integral`: the likelihood with both errors, in that order.
- `kalman`: a quick approximation to it, for finding starts.

The code is plain loops over numbers. Whole-array expressions would take far longer to compile.
"""
