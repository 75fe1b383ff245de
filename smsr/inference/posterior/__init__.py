"""Draws from the posterior of any fit, with a check that they can be trusted.

axes.py          the scale on which each parameter is drawn, and on which no prior means flat
density.py       the log density of the posterior on those scales
improper.py      whether it runs off to a limiting model, and which prior would stop that
starts.py        a first guess at its shape
proposal.py      the law that is then shaped to it
chains.py        the sampler
sample.py        all of those in turn, for a fit
prior_shares.py  how much each prior counts
results.py       what the user gets
"""
