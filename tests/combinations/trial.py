"""A request as data, and as the arguments of `fit`."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

import lifebayes as lb
from combinations.oracle import Model, columns
from combinations.requests import BAYES

# Many units are enough for the library to compress their rows.
_SIZES = {None: (20, 50), "few": (10, 16), "many": (160, 200)}


def _units(model, n, rng):
    """Units with their covariates, lives and modes, in the unit of the model's truth."""
    units = pd.DataFrame(
        {
            "x": rng.choice([1.0, 2.0, 3.0], n) if n % 2 else rng.uniform(0, 2, n).round(2),
            "g": rng.choice(["a", "b"], n),
            "w": rng.choice([0.0, 1.0], n),
            "v": rng.choice([0.8, 1.25], n),
        }
    )
    units["g[T.b]"], lives = units["g"] == "b", []
    for mode in model.modes:
        alone = Model(model.request, 1.0)
        alone.modes = [mode]
        lives.append(alone.quantile(model.truth, rng.uniform(size=n), columns(units), np.ones(n)))
    units["life"] = np.min(lives, axis=0).round(5)
    units["mode"] = np.array(model.modes, dtype=object)[np.argmin(lives, axis=0)]
    return units.assign(entry=0.0, count=1)


def _watched_until(units, end):
    failed = units["life"] <= end
    lo = np.minimum(units["life"], end)
    return units.assign(lo=lo, hi=lo.where(failed, np.inf), mode=units["mode"].where(failed))


def _progressive(units, rng):
    """Failures in order, each with the units of its own covariates that were withdrawn then."""
    failed = units[units["life"] < np.inf].sort_values("life")
    failed = _watched_until(failed.iloc[: 3 * len(failed) // 4], np.inf)
    removed = rng.choice([0, 0, 0, 1], len(failed))
    removed[-1] = 3 + (units["life"] == np.inf).sum()
    withdrawn = failed.assign(hi=np.inf, mode=None, count=removed)[removed > 0]
    return pd.concat([failed.assign(removed=removed), withdrawn])


def _observed(units, kind, rng):
    """Rows that failed in (lo, hi], or at lo if hi is the same, or are running if hi is inf."""
    n, finite = len(units), np.sort(units["life"][units["life"] < np.inf])
    late = finite[int(0.85 * len(finite))]
    if kind == "complete":
        return _watched_until(units[units["life"] < np.inf], np.inf)
    if kind in ("type I", "type II"):
        return _watched_until(units, late * (1.05 if kind == "type I" else 1.0))
    if kind == "progressive":
        return _progressive(units, rng)
    if kind in ("inspections", "intervals"):
        step = round(late / 4, 2) * (1.0 if kind == "inspections" else rng.uniform(0.6, 1.4, n))
        rows, passed = _watched_until(units, 5 * step), np.ceil(units["life"] / step) - 1
        timed = (rows["hi"] == np.inf) | ((kind == "intervals") & (rng.uniform(size=n) < 0.2))
        return rows.assign(
            lo=rows["lo"].where(timed, passed * step),
            hi=rows["hi"].where(timed, (passed + 1) * step),
        )
    rows = _watched_until(units, (late * rng.uniform(0.4, 2.5, n)).round(5))
    if kind == "weights":
        rows["count"] = np.where(
            rows["hi"] == np.inf, rng.integers(1, 5, n), rng.choice([1, 1, 1, 2], n)
        )
    if kind == "late entry":
        rows["entry"] = (late * rng.uniform(0.05, 0.5, n)).round(5)
    return rows[rows["entry"] < rows["lo"]]


class Trial:
    """A `twin` has the same data with the rows shuffled, and repeated in place of weights."""

    def __init__(self, request, unit=None, twin=False):
        self.request, self.unit = request, request.unit if unit is None else unit
        self.model, self.bayes = Model(request, self.unit), request.estimator in BAYES
        rng = np.random.default_rng(request.seed)
        size = rng.integers(*_SIZES[request.size])
        size = int(size * (1 + request.modes) * (1 + request.ancillary / 2))
        units = _units(Model(request, 1.0), size, rng)
        rows = _observed(units, request.data, rng).reset_index(drop=True)
        rows[["lo", "hi", "entry"]] *= self.unit
        if twin and request.data == "weights":
            rows = rows.loc[rows.index.repeat(rows["count"])].assign(count=1).reset_index(drop=True)
        self.table = rows.sample(frac=1, random_state=rng) if twin else rows
        self.rows = columns(self.table)
        self.age = float(np.median(units["life"][units["life"] < np.inf])) * self.unit
        self.condition = {"x": 1.5, "g": "b", "g[T.b]": 1.0, "w": 1.0, "v": 1.1}

    @property
    def covariates(self):
        """Those that the model reads."""
        request = self.request
        used = {"x": request.covariates == "number", "g": request.covariates == "factor"}
        used |= {"v": request.offset, "w": request.ancillary}
        return [name for name, is_used in used.items() if is_used]

    @property
    def at(self):
        """The keyword that asks about a unit at `condition`."""
        return (
            {"at": {name: self.condition[name] for name in self.covariates}}
            if self.covariates
            else {}
        )

    def _data(self):
        """The left side of the formula, the table, and the arguments that say how to read it."""
        kind, rows = self.request.data, self.table
        table = rows[self.covariates + ["mode"] * self.request.modes].assign(t=rows["lo"])
        failed, n = rows["hi"] < np.inf, int(rows["count"].sum())
        if kind in ("complete", "type II"):
            scheme = {"censoring": lb.TypeII(n)} if kind == "type II" else {}
            return "t", table[failed], scheme
        if kind == "type I":
            return "t", table[failed], {"censoring": lb.TypeI(n, rows["lo"].max())}
        if kind == "progressive":
            table = table.assign(out=rows["removed"])[failed]
            return "t", table, {"censoring": lb.Progressive("out")}
        if kind in ("intervals", "inspections"):
            return "Surv(t, hi, type='interval2')", table.assign(hi=rows["hi"].where(failed)), {}
        table = table.assign(failed=failed)
        if kind == "late entry":
            return "Surv(entry, t, failed)", table.assign(entry=rows["entry"]), {}
        if (rows["count"] > 1).any():
            return "Surv(t, failed)", table.assign(k=rows["count"]), {"weights": "k"}
        return "Surv(t, failed)", table, {}

    def _counts(self):
        """The same for `Inspections`, whose data are the counts of failures."""
        ends = self.table["hi"][self.table["hi"] < np.inf]
        step = (ends - self.table["lo"]).min()
        counts = np.bincount((ends / step).round().astype(int), minlength=6)[1:]
        return counts, lb.Inspections(len(self.table), step * np.arange(1, 6))

    @cached_property
    def priors(self):
        """By (mode, name): the prior to give, and its log density written out in scipy."""
        return {key: self._prior(key[1], value) for key, value in self.model.truth.items()}

    def _prior(self, name, value):
        kind = self.request.prior
        if name == "cured":
            frozen = stats.beta(2, 3)
        elif name == "threshold":
            frozen = stats.uniform(0, 3 * value)
        elif kind == "jeffreys" and not name.startswith("cured"):
            return lb.Jeffreys(), lambda x: 0 * x if self.model.is_real(name) else -np.log(x)
        elif self.model.is_real(name):
            frozen = stats.norm(value, 3 if kind == "vague" else 0.7)
        elif kind == "scipy":
            frozen = stats.lognorm(0.6, scale=value)
        else:
            shape = 0.01 if kind == "vague" else 6
            return lb.Gamma(shape, shape / value), stats.gamma(shape, scale=value / shape).logpdf
        return frozen, frozen.logpdf

    def log_prior(self, params):
        return sum(density(params[key]) for key, (_, density) in self.priors.items())

    def by_mode(self, values):
        """A dict by (mode, name) in the form that `fit` takes."""
        nested = {
            mode: {name: value for (each, name), value in values.items() if each == mode}
            for mode in self.model.modes
        }
        return nested if self.request.modes else nested[None]

    def fit(self, **options):
        request, dist = self.request, self.model.family.dist
        dist = lb.Threshold(dist) if request.threshold else dist
        options |= {"dist": lb.Cure(dist) if request.cure else dist, "seed": request.seed}
        if request.ancillary:
            options["ancillary"] = {self.model.varying or "shape": "~ w"}
        if request.modes:
            options["cause"] = "mode"
        if request.estimator in ("mps", "mcmc", "lindley"):
            options["method"] = request.estimator
        if request.estimator == "sandwich":
            options["cov_type"] = "HC0"
        if request.prior:
            given = self.by_mode({key: prior for key, (prior, _) in self.priors.items()})
            options["prior"] = lb.Weak() if request.prior == "weak" else given
        if request.data == "inspections" and not request.modes:
            counts, scheme = self._counts()
            return lb.fit(counts, censoring=scheme, **options)
        left, table, reading = self._data()
        terms = {"x": "x", "g": "g", "v": "offset(log(v))"}
        right = " + ".join(terms[name] for name in self.covariates if name in terms) or "1"
        return lb.fit(f"{left} ~ {right}", table, **reading, **options)

    def keyed(self, values):
        """A Series by parameter, or a DataFrame of draws, as a dict by (mode, name)."""
        labels = {key: key if self.request.modes else key[1] for key in self.model.keys}
        return {key: np.reshape(values[label], (-1, 1)) for key, label in labels.items()}
