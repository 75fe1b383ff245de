"""Several fits as the columns of one table."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from smsr.exceptions import check_choice
from smsr.inference.derived import of_quantities
from smsr.inference.fit import Fit
from smsr.models.comparison import Fitted, Several, named
from smsr.models.results import fit_of
from smsr.report.tables import FrameSummary, Summary, Table
from smsr.report.text import fixed, number

_STARS = (0.1, 0.05, 0.01)


def summary_col(
    results: Several,
    model_names: Sequence[str] | None = None,
    *,
    stars: bool = True,
    derived: Sequence[str] | str = (),
    spr0: float | None = None,
    info_dict: Mapping[str, Callable[[Fitted], object]] | None = None,
    float_format: str | None = None,
    title: str = "Model estimates",
) -> Summary:
    """Set fits side by side, with standard errors, stars, n, the log-likelihood and AICc.

    Parameters
    ----------
    results : list or dict of results
        A dict's keys name the columns.
    model_names : list of str, optional
    stars : bool
        Mark p-values against zero below 0.1, 0.05 and 0.01. Sigmas get none.
    derived : list of str
        Derived rows to add, such as "K" and "MSY".
    spr0 : float, optional
        For those rows.
    info_dict : dict, optional
        More rows: a label and a function of the fit for each.
    float_format : str, optional
        Such as "%.2f". The default is four significant digits.
    title : str

    Returns
    -------
    Summary
        With ``as_text``, ``as_latex``, ``as_html``, ``as_markdown`` and ``as_csv``.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> fits = {x: smsr.srr(f"rec ~ {x}(ssb)", data).fit() for x in ("ricker", "bevholt")}
    >>> smsr.summary_col(fits, derived=["K"], spr0=3.4).tables[0].loc["Observations"].tolist()
    ['51', '51']
    """
    models = named(results, model_names)
    write = (lambda x: number(x, 4)) if float_format is None else float_format.__mod__
    wanted = [derived] if isinstance(derived, str) else list(derived)
    estimates = [_estimate_cells(each, write, stars) for each in models.values()]
    extra = [_derived_cells(each, wanted, spr0, write) for each in models.values()]
    for name in wanted:
        check_choice(
            "derived row (some need spr0)", name, dict.fromkeys(x for each in extra for x in each)
        )
    terms = sorted(
        dict.fromkeys(x for each in estimates for x in each),
        key=lambda x: x.startswith("sigma") * 2 + (x == "rho"),
    )
    rows = [["", *models]]
    for names, cells in ((terms, estimates), (wanted, extra)):
        for name in names:
            label = f"{name} (derived)" if cells is extra and name in terms else name
            above, below = zip(*(each.get(name, ("", "")) for each in cells), strict=True)
            rows += [[label, *above], ["", *below]]
    info = {
        "Observations": lambda x: x.nobs,
        "Log-likelihood": lambda x: fixed(x.llf, 2),
        "AICc": lambda x: fixed(x.aicc, 2),
        **(info_dict or {}),
    }
    rows += [
        [str(label), *(number(function(each), 4) for each in models.values())]
        for label, function in info.items()
    ]
    table = Table(rows, "l" + "r" * len(models))
    notes = ["Standard errors in parentheses." + " * p < 0.1, ** p < 0.05, *** p < 0.01." * stars]
    return FrameSummary(Summary(title, [table], notes), [table.as_frame()])


def _estimate_cells(
    result: Fitted, write: Callable[[float], str], stars: bool
) -> dict[str, tuple[str, str]]:
    cells = {}
    for row in result.summary_frame().itertuples():
        starred = stars and not row.Index.startswith("sigma")
        marks = "*" * sum(row.pvalue < level for level in _STARS) * starred
        below = "fixed" if row.fixed else "boundary" if row.at_bound else write(row.se)
        cells[row.Index] = write(row.estimate) + marks, f"({below})"
    return cells


def _derived_cells(
    result: Fitted, wanted: Sequence[str], spr0: float | None, write: Callable[[float], str]
) -> dict[str, tuple[str, str]]:
    if not wanted or not isinstance(fit := fit_of(result), Fit):
        return {}
    found = of_quantities(fit, None if fit.problem.mean.dynamic else spr0)
    return {
        name: (write(x), f"({write(se)})" if np.isfinite(se) else "")
        for name, x, se in zip(found.values.index, found.values, found.errors, strict=True)
    }
