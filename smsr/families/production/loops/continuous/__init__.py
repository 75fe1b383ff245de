"""The likelihood of the production model in continuous time, and the stock given the data.

Read the files in this order:

    model.py      the equations of one step, and of one observation
    mode.py       the likeliest path of the stock, and Laplace's approximation about it
    spread.py     how far the true path may be from that one
    gradient.py   the derivatives of the approximation, for the search
    batches.py    what the rest of the package calls

`algebra.py` has the 3 x 3 matrices that they use, and `records.py` the arrays that they pass about.
Every loop goes once forwards or once backwards through the steps, so time and memory are in
proportion to the years.
"""
