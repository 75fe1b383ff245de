"""Every formula on every group of a table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from smsr._typing import Centre, Names, State, TableLike
from smsr.arguments import checked_flag, warn_unused
from smsr.data.formula import Formula, parse
from smsr.data.frames import as_frame, by_row, chosen_rows, column, has_column
from smsr.data.scope import as_column, caller_names
from smsr.exceptions import DataError, FormulaError, check_choice, warn
from smsr.families.production.continuous.fit import ContinuousFit
from smsr.families.recruitment.batch import batches_of, solve_batch
from smsr.families.terms import READERS, terms_of
from smsr.inference.delta import check_alpha
from smsr.inference.diagnostics.checks import CHECKS, verdicts
from smsr.inference.fit import Fit
from smsr.inference.fitting import checked_request, finished, fit_class, suited
from smsr.inference.hypotheses import common_rows as rows_of
from smsr.inference.intervals.derived import by_likelihood, of_quantities
from smsr.inference.options import OPTIMISER_OPTIONS, FitOptions, check_optimiser, fit_options
from smsr.inference.parallel import run
from smsr.inference.prior_notes import prior_warnings
from smsr.inference.specification import Specification
from smsr.inference.summary import criterion_of, frame_of
from smsr.models.base import results_of

_FIT_OPTIONS = ("fixed", "bounds", "priors", "prior_scale", "cov_type", "cov_kwds", "use_t", "reml")
_FLAGS = {"converged": False, "boundary": False, "at_bound": "", "error": None}
_HEADS = ["formula", "nobs", "k", "llf", "aic", "aicc", "bic", *_FLAGS]
_GROUPS_AT_ONCE = 2000
_OTHER_ROWS = f"the formulas use different rows, so their AICs do not compare. {rows_of.WAY_OUT}"
_OTHER_UNITS = "spr0 does not turn the recruits into anything like the stock. Check the units."
_NOT_BY_YEAR = "the checks take the rows as consecutive years, which they are not. Pass time=."
_DOUBTFUL_PRIOR = (
    "a prior is contradicted by the data, or may be a slip. See those fits' summaries."
)


class _Model(NamedTuple):
    spec: Specification
    options: FitOptions
    spr0: float | None


def fit_many(
    formulas: str | Sequence[str] | Mapping[str, str],
    data: TableLike,
    by: str | Sequence[str] | None = None,
    *,
    derived: str | Sequence[str] = (),
    spr0: float | str | None = None,
    curve: Centre | None = None,
    results: bool = False,
    method: str | None = None,
    alpha: float = 0.05,
    checks: bool | Sequence[str] = False,
    family: Literal["srr", "production"] | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    common_rows: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Fit every formula to every group, such as each stock or each assessment iteration.

    Parameters
    ----------
    formulas : str, list or dict
        The formulas, as for `srr` or `production`. A dict's keys label them.
    data : table
        A pandas or polars DataFrame, or a dict of columns. It is never changed.
    by : str or list of str, optional
        The columns that define the groups.
    derived : list of str
        Derived rows to add, such as "K" and "MSY". One that shares its name with a different
        parameter, such as a steepness form's K at covariates of zero, is called "derived.K".
    spr0 : float or str, optional
        Unfished spawners per recruit (1 for salmon), for those rows and for priors: a number, or a
        column that is constant within each group.
    curve : {"median", "mean"}, optional
        Whether those rows and priors use median or mean recruitment. The default is each fitted
        curve. If given, it is repeated in a column.
    results : bool
        Whether to add a column "results" with each full fit.
    method : {"wald", "profile", "calibrated"}, optional
        Adds each estimate's interval, as columns ending in ``_lower`` and ``_upper``.
    alpha : float
        The significance level: 0.05 gives 95% intervals. The checks use it too.
    checks : bool or list of str
        Adds a column such as "check.settled" for each row of ``check()``, or for those named. It is
        true where the check passed.
    family : {"srr", "production"}, optional
        For ``pellatomlinson()``, which names a model in both, if the other formulas do not tell.
    n_jobs : int, optional
        The number of workers, through joblib. The numbers do not depend on it.
    progress : bool
        Whether a long run shows a progress bar.
    common_rows : bool
        Whether to fit each group's formulas to the observations that all of them can use. Without
        it, formulas that drop different rows get a warning: their AICs do not compare.
    **options
        Arguments of `srr` or `production`, and of ``fit``. Those with a value for each row are of
        the whole table.

    Returns
    -------
    DataFrame
        One row for each group and formula, with nobs, k, llf, aic, aicc, bic, converged, boundary
        (true or false), at_bound (the names), and each estimate with its ``_se``. A group that
        cannot be fitted has the reason in "error". No BoundaryWarning is raised. With a derived
        row of stock status, "status_known" is false where that row is not to be used. With
        ``drift=True``, a is of the year before the first, and derived rows are of "derived_year".

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> data["era"] = data.year < 1990
    >>> table = smsr.fit_many(["rec ~ ricker(ssb)", "rec ~ segreg(ssb)"], data, by="era")
    >>> len(table), bool(table["error"].isna().all())
    (4, True)
    """
    labels = [formulas] if isinstance(formulas, str) else list(formulas)
    texts = list(formulas.values()) if isinstance(formulas, Mapping) else labels
    if not texts:
        raise ValueError("Give at least one formula.")
    eval_env = options.pop("eval_env", 0)
    plans = [
        (base, formula, caller_names(formula.text, eval_env))
        for base, formula in _with_families(texts, family)
    ]
    frame, keys = as_frame(data), [] if by is None else [by] if isinstance(by, str) else list(by)
    # statsmodels' optimisers are called method too, and are accepted as in fit().
    kind = method if method in ("wald", "delta", "profile", "calibrated") else None
    steering = {x: options.pop(x) for x in OPTIMISER_OPTIONS if x in options}
    check_optimiser(None if kind else method, steering)
    warn_unused({"start_params": options.pop("start_params", None) is not None}, "in fit_many")
    arguments = _RowArguments(
        frame, options, {k: x for *_, names in plans for k, x in names.items()}
    )
    known = [*CHECKS, *(ContinuousFit.further_checks if options.get("continuous") else ())]
    chosen = (
        [checks] if isinstance(checks, str) else list(known if checks is True else checks or ())
    )
    for name in chosen:
        check_choice("check", name, known)
    check_alpha(alpha)
    check_choice("curve", curve or "mean", ("median", "mean"))
    wanted = [derived] if isinstance(derived, str) else list(derived)
    has_use = (wanted or options.get("priors")) and any(x[0] == "stock-recruitment" for x in plans)
    given = {"spr0": spr0 is not None, "curve": curve is not None}
    warn_unused({} if has_use else given, "without derived rows or priors of a recruitment curve")
    warn_unused({"alpha": alpha != 0.05 and not (kind or chosen)}, "without method or checks")
    batch = _Batch(
        arguments,
        wanted,
        spr0,
        results,
        n_jobs,
        progress,
        kind,
        alpha,
        chosen,
        curve,
        checked_flag("common_rows", common_rows),
    )
    groups = [x for x in _groups(frame, keys) if arguments.chosen[x].any()]
    if not groups:
        raise DataError("The data have no rows.")
    rows: list[State] = []
    for first in range(0, len(groups), _GROUPS_AT_ONCE):
        rows += batch.rows(groups[first : first + _GROUPS_AT_ONCE], plans)
    for doubt, count in batch.doubts.items():
        warn(f"In {count} of {len(groups)} groups, {doubt}")
    table = pd.DataFrame(
        rows, columns=[*_HEADS, *dict.fromkeys(x for row in rows for x in row if x not in _HEADS)]
    )
    table["formula"] = labels * len(groups)
    flags = [x for x in table if x.startswith("check.") or x == "status_known"]
    table = table.astype({"nobs": "Int64", "k": "Int64"} | dict.fromkeys(flags, "boolean"))
    firsts = np.repeat([x[0] for x in groups], len(texts)).astype(int)
    for place, key in enumerate(keys):
        table.insert(place, f"by.{key}" if key in table else key, column(frame, key).array[firsts])
    return table


def _with_families(texts: Sequence[str], family: str | None) -> list[tuple[str, Formula]]:
    """Each formula, parsed, with its family."""
    families = {"srr": "stock-recruitment", "production": "population"}
    check_choice("family", "srr" if family is None else family, families)
    known = {x: terms_of(x) for name, x in families.items() if family in (None, name)}
    formulas = [parse(text, [term for each in known.values() for term in each]) for text in texts]
    choices = [[name for name, each in known.items() if x.term.name in each] for x in formulas]
    certain = {each[0] for each in choices if len(each) == 1}
    if len(certain) != 1 and any(len(each) > 1 for each in choices):
        raise FormulaError(
            "pellatomlinson() is both a recruitment curve and a production model. Pass "
            "family='srr' or 'production'."
        )
    return [
        (each[0] if len(each) == 1 else next(iter(certain)), x)
        for each, x in zip(choices, formulas, strict=True)
    ]


def _groups(frame: pd.DataFrame, keys: list[str]) -> list[np.ndarray]:
    """Each group's row positions, in order of first appearance. A missing key is a group too."""
    codes = np.zeros(len(frame), int)
    for key in keys:
        own, values = pd.factorize(column(frame, key), use_na_sentinel=False)
        codes = pd.factorize(codes * len(values) + own)[0]
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _spr0_for_priors(spec: Specification, priors: Names | None, spr0: float | None) -> float | None:
    """`spr0` only if a prior needs it, since it turns a prior on h or K into one on that row."""
    if not priors or not spec.takes_spr0:
        return None
    on_parameters = set(priors) <= set(spec.likelihood.names)
    return None if on_parameters and spec.own_spr0 in (None, spr0) else spr0


def _is_another_parameter(
    spec: Specification, name: str, spr0: float | None, curve: Centre | None
) -> bool:
    """Whether a derived row has the name of a parameter, but need not have its value."""
    return name in spec.likelihood.names and not spec.row_equals_parameter(name, spr0, curve)


class _RowArguments:
    """The data and the arguments that have a value for each row, to be cut down to one group."""

    def __init__(self, frame: pd.DataFrame, options: State, names: Names):
        self._frame, self._options = frame, dict(options)
        self.chosen = np.ones(len(frame), bool)
        if options.get("subset") is not None:
            self.chosen = np.isin(np.arange(len(frame)), chosen_rows(frame, options["subset"]))
            self._options["subset"] = pd.Series(self.chosen, frame.index)

        def aligned(given: Any, name: str) -> Any:
            if isinstance(given, Mapping):
                return {key: aligned(x, name) for key, x in given.items()}
            is_the_same_for_all = name == "index_sd" and np.ndim(given) == 0
            return given if is_the_same_for_all else by_row(frame, given, name)

        for name in ("time", "weights", "offset", "index_sd"):
            if options.get(name) is not None:
                self._options[name] = aligned(options[name], name)
        if "groups" in (options.get("cov_kwds") or {}):
            groups = by_row(frame, options["cov_kwds"]["groups"], "groups")
            self._options["cov_kwds"] = {**options["cov_kwds"], "groups": groups}
        found = {x: as_column(frame, x, names[x]) for x in names if not has_column(frame, x)}
        self._columns = {name: x for name, x in found.items() if x is not None}

    def at(self, rows: np.ndarray) -> tuple[pd.DataFrame, State, dict[str, pd.Series]]:
        """A group's frame, its options, and its share of the caller's arrays."""

        def cut(given: Any) -> Any:
            if isinstance(given, Mapping):
                return {key: cut(x) for key, x in given.items()}
            return given.take(rows) if isinstance(given, pd.Series) else given

        by_rows = ("subset", "time", "weights", "offset", "index_sd", "cov_kwds")
        options = {name: cut(x) if name in by_rows else x for name, x in self._options.items()}
        return self._frame.take(rows), options, cut(self._columns)


@dataclass(frozen=True)
class _Batch:
    """The settings that every fit of one call shares."""

    arguments: _RowArguments
    derived: list[str]
    spr0: float | str | None
    keep: bool
    n_jobs: int | None
    show: bool
    method: str | None
    alpha: float
    checks: list[str]
    curve: Centre | None
    common_rows: bool
    doubts: Counter[str] = field(default_factory=Counter)
    """In how many groups each thing that deserves a warning was found."""

    def _spr0_of(self, group: pd.DataFrame, chosen: np.ndarray) -> float | None:
        if not isinstance(self.spr0, str):
            return self.spr0
        values = column(group, self.spr0)[chosen].dropna().unique()
        if len(values) != 1 or not values[0] > 0:
            raise DataError(f"{self.spr0!r} must have one positive value in each group.")
        return float(values[0])

    def _for_priors(self, spec: Specification, for_fit: State) -> Centre | None:
        derived = set(for_fit.get("priors") or ()) - set(spec.likelihood.names)
        return self.curve if derived and spec.takes_spr0 else None

    def _model(
        self, plan: tuple, at: np.ndarray, group: tuple[pd.DataFrame, State, Names]
    ) -> _Model:
        """One formula on one group, whose rows are `at` these places in the table."""
        (family, formula, names), (frame, options, arrays) = plan, group
        for_fit = {name: x for name, x in options.items() if name in _FIT_OPTIONS}
        for_model = {name: x for name, x in options.items() if name not in _FIT_OPTIONS}
        spec = READERS[family](formula, frame, names | arrays, **for_model)
        spr0 = self._spr0_of(frame, self.arguments.chosen[at])
        for_priors = _spr0_for_priors(spec, for_fit.get("priors"), spr0)
        curve = self._for_priors(spec, for_fit)
        return _Model(spec, fit_options(**for_fit, spr0=for_priors, curve=curve), spr0)

    def _comparable(self, models: list[_Model]) -> list[_Model]:
        """A group's models, on common rows if those were asked for."""
        if any(x.spec.spr0_doubts(x.spr0) for x in models):
            self.doubts[_OTHER_UNITS] += 1
        goes_by_year = {"autocorrelation", "trend"} & set(self.checks)
        if goes_by_year and any(x.spec.source.unused_years for x in models):
            self.doubts[_NOT_BY_YEAR] += 1
        found = list(models)
        # Formulas for different responses are no rivals.
        for response in dict.fromkeys(x.spec.response_name for x in models):
            places = [k for k, x in enumerate(models) if x.spec.response_name == response]
            specs = [models[k].spec for k in places]
            if len(specs) == 1 or rows_of.have_same_rows(specs):
                continue
            if not self.common_rows:
                self.doubts[_OTHER_ROWS] += 1
                break
            for k, (spec, kept) in zip(places, rows_of.on_common_rows(specs), strict=True):
                options = rows_of.options_for_rows(models[k].options, models[k].spec, kept)
                found[k] = _Model(spec, options, models[k].spr0)
        return found

    def rows(self, groups: Sequence[np.ndarray], plans: Sequence[tuple]) -> list[State]:
        rows: list[State] = []
        waiting, tasks, group_of = [], [], []
        mistakes: dict[tuple[int, str], list[ValueError]] = {}

        @contextmanager
        def noting_errors(*places: int) -> Iterator[None]:
            try:
                yield
            except ValueError as error:
                for place in places:
                    rows[place]["error"] = str(error)
                    if not isinstance(error, DataError):
                        mistakes.setdefault((place % len(plans), str(error)), []).append(error)

        for at in groups:
            group, models = self.arguments.at(at), {}
            for plan in plans:
                rows.append(dict(_FLAGS))
                with noting_errors(len(rows) - 1):
                    models[len(rows) - 1] = self._model(plan, at, group)
            ready: dict[int, _Model] = {}
            with noting_errors(*models):
                ready = dict(zip(models, self._comparable(list(models.values())), strict=True))
            for place, (spec, options, spr0) in ready.items():
                with noting_errors(place):
                    spec = suited(spec, options)
                    tasks.append((spec.likelihood, checked_request(spec, options)))
                    waiting.append((rows[place], spec, options, spr0))
                    group_of.append(place // len(plans))
        for errors in mistakes.values():
            if len(errors) == len(groups) > 1:
                raise errors[0]  # What fails alike in every group is a mistake in the call.
        batches = batches_of(tasks)
        jobs = [([tasks[k] for k in each],) for each in batches]
        solved = run(solve_batch, jobs, "fits", self.n_jobs, self.show)
        fits = {}
        for k, found in zip(chain(*batches), chain(*solved), strict=True):
            row, spec, options, spr0 = waiting[k]
            try:
                fits[k] = finished(fit_class(spec)(spec, options, tasks[k][1], *found)), spr0
            except DataError as error:
                row["error"] = str(error)
        doubted = {group_of[k] for k, (fit, _) in fits.items() if prior_warnings(fit)}
        self.doubts.update([_DOUBTFUL_PRIOR] * len(doubted))
        n_jobs = self.n_jobs if self.checks or self.method in ("profile", "calibrated") else 1
        cells = partial(
            _cells,
            derived=self.derived,
            method=self.method,
            alpha=self.alpha,
            checks=self.checks,
            curve=self.curve,
        )
        for k, each in zip(
            fits, run(cells, list(fits.values()), "tables", n_jobs, self.show), strict=True
        ):
            waiting[k][0].update(each | ({"results": results_of(fits[k][0])} if self.keep else {}))
        return [{**row, "results": row.pop("results", None)} for row in rows] if self.keep else rows


def _cells(
    fit: Fit,
    spr0: float | None,
    derived: list[str],
    method: str | None,
    alpha: float,
    checks: list[str],
    curve: Centre | None,
) -> State:
    cells: State = {"nobs": fit.spec.nobs, "k": fit.k_params, "llf": fit.reported_llf}
    cells |= {name: criterion_of(fit, name) for name in ("aic", "aicc", "bic")}
    cells |= {"converged": bool(fit.solution.converged[0]), "at_bound": ", ".join(fit.on_boundary)}
    cells["boundary"], quick = bool(cells["at_bound"]), method in (None, "wald", "delta")
    values = np.c_[fit.parameters.limits, fit.parameters.errors]
    if method is not None:
        values = np.c_[values, frame_of(fit, alpha, "wald" if quick else method).iloc[:, 4:6]]
    estimates = dict(zip(fit.likelihood.names, values, strict=True))
    if derived:
        own, curve = (spr0, curve) if fit.spec.takes_spr0 else (None, None)
        cells |= {"curve": curve} if curve else {}
        cells |= {"derived_year": fit.spec.last_year} if fit.spec.parameter_year is not None else {}
        try:
            for name in derived:
                check_choice(
                    "derived row (some need spr0)", name, fit.spec.quantities(own, None)[0]
                )
            found = of_quantities(fit, own, None, derived, curve)
        except DataError as error:
            return {"error": str(error)}
        found = by_likelihood(found, "delta" if quick else str(method), None)
        frame = found.frame(alpha) if method else pd.concat([found.values, found.errors], axis=1)
        for name in derived:
            label = (
                f"derived.{name}" if _is_another_parameter(fit.spec, name, spr0, curve) else name
            )
            estimates.setdefault(label, frame.loc[name].to_numpy())
        if set(derived) & set(fit.spec.status_rows):
            cells["status_known"] = not found.unknown
    for name, row in estimates.items():
        name = f"param.{name}" if name in _HEADS or name == "results" else name
        cells |= {
            name + end: x for end, x in zip(("", "_se", "_lower", "_upper"), row, strict=False)
        }
    return cells | {f"check.{name}": x.ok for name, x in verdicts(fit, alpha, checks).items()}
