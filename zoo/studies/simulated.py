"""Stand-ins for each study's files, with their names, dates and units. They owe nothing to the real series."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.signal import lfilter

Tables = dict[str, pd.DataFrame]


def _wander(rng: np.random.Generator, shape: Sequence[int], memory: float) -> np.ndarray:
    """Autoregressions of variance 1, with time last."""
    return _smoothed(rng.normal(size=shape) * np.sqrt(1 - memory**2), memory)


def _smoothed(shocks: np.ndarray, memory: float) -> np.ndarray:
    return np.asarray(lfilter([1], [1, -memory], shocks))


def _spells(rng: np.random.Generator, periods: int, length: int) -> np.ndarray:
    """0 and 1, with a spell of about this length in each third of the sample."""
    inside = np.zeros(periods)
    for third in range(3):
        first = third * periods // 3 + rng.integers(length, periods // 3 - length)
        inside[first : first + rng.integers(2 * length // 3, 4 * length // 3 + 1)] = 1
    return inside


def _index(growth: np.ndarray) -> np.ndarray:
    return 100 * np.exp(growth.cumsum(axis=-1) / 100)


def _table(dates: pd.PeriodIndex, columns: Mapping[str, np.ndarray], units: Sequence[str] = ()) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([units, dates], names=["unit", "date"]) if units else dates.rename("date")
    shape = (len(units), len(dates)) if units else len(dates)
    return pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()}, index).reset_index()


def epu_spillovers(seed: int) -> Tables:
    rng, dates = np.random.default_rng(seed), pd.period_range("1997-01", "2014-02", freq="M")
    sizes = np.array([1.3, 1.8, 2.4, 3.2, 4.2])[:, None] ** _spells(rng, len(dates), 16)
    euro, us, home, policy, world = sizes * rng.normal(size=(5, len(dates)))
    columns = {
        "unemployed_ea8": 120 * _index(_smoothed(0.5 * euro + 0.06 * policy, 0.5)),
        "unemployed_us": 80 * _index(_smoothed(1.5 * us + 0.1 * policy, 0.2)),
        "epu_ea": 100 * np.exp(_smoothed(0.1 * home + 0.04 * policy, 0.6)),
        "epu_us_news": 100 * np.exp(_smoothed(0.1 * policy, 0.6)),
        "igrea": _smoothed(8 * world - policy, 0.8),
    }
    return {"epu_unemployment.csv": _table(dates, columns)}


def emerging_markets(units: Sequence[str], seed: int) -> Tables:
    rng, dates = np.random.default_rng(seed), pd.period_range("2002-04", "2021-10", freq="M")
    shape, common = (len(units), len(dates)), _wander(rng, [len(dates)], 0.85)
    h = 0.8 * common + 0.4 * _wander(rng, shape, 0.85)
    shocks = np.exp(h / 2) * rng.normal(size=(6, *shape))
    spread = 250 + _smoothed(12 * shocks[0] + 8 * h, 0.8)
    stress = np.roll(spread, 1, axis=1) > 290

    def yearly(rates: np.ndarray) -> np.ndarray:
        """An index that grows by these rates over each 12 months."""
        return 100 * np.exp(lfilter([1], [1, *[0] * 11, -1], rates / 100))

    columns = {
        "vix": 18 * np.exp(0.2 * common + 0.08 * np.exp(common / 2) * rng.normal(size=len(dates))),
        "ip": yearly(2 + _smoothed(1.5 * shocks[1] - (0.3 + 0.5 * stress) * h, 0.6)),
        "cpi": yearly(4 + _smoothed(0.3 * shocks[2], 0.8)),
        "policy_rate": 6 + _smoothed(0.25 * shocks[3] - 0.05 * h, 0.85),
        "fx": yearly(2 + _smoothed(3 * shocks[4] + h, 0.75)),
        "embi": spread,
    }
    return {"latam.csv": _table(dates, columns, units)}


def euro_us_cycles(euro: Sequence[str], us: str, seed: int) -> Tables:
    rng, dates = np.random.default_rng(seed), pd.period_range("1991-06", "2013-12", freq="M")
    shape, first = (len(euro) + 1, len(dates)), _spells(rng, len(dates), 12)
    recession = np.array([*(np.roll(first, rng.integers(2, 6)) for _ in euro), first])
    shocks = (1 + 0.4 * recession) * rng.standard_t(6, (2, *shape))
    columns = {
        "ip": _index(0.3 - 1.4 * recession + 0.8 * shocks[0]),
        "term_spread": 1.2 + _smoothed(0.2 * shocks[1] + 0.08 * recession, 0.9),
    }
    return {
        "euro_us_cycles.csv": _table(dates, columns, [*euro, us]),
        "euro_weights.csv": _table(dates, dict(zip(euro, rng.dirichlet(np.full(len(euro), 5)), strict=True))),
        "recessions.csv": _table(dates, {"usrec": first, "cepr_ea": np.roll(first, 4)}),
    }


def uncertainty_panel(units: Sequence[str], series: Mapping[str, object], seed: int) -> Tables:
    rng, months = np.random.default_rng(seed), pd.period_range("1995-01", "2014-12", freq="M")
    quarters, (fear, doubt, other) = months.asfreq("Q").unique(), _wander(rng, (3, len(months)), 0.8)
    cycle, pressure = _spells(rng, len(quarters), 6), fear.reshape(-1, 3).mean(axis=1)
    weak = np.array([np.roll(cycle, rng.integers(2)) for _ in units])
    changes = 0.6 - 1.5 * weak - (0.1 + 0.4 * weak) * pressure + 0.6 * rng.normal(size=(len(series), *weak.shape))
    changes[1:, 1:][rng.random((len(series) - 1, len(units) - 1)) < 0.3] = np.nan
    levels = {"growth": _index, "diff": lambda steps: 5 + 0.1 * steps.cumsum(axis=-1)}
    columns = {
        name: levels.get(str(how), np.array)(own) for (name, how), own in zip(series.items(), changes, strict=True)
    }
    indicators = {
        "vix": 20 * np.exp(0.3 * fear),
        "jln_macro": 0.65 + 0.04 * (fear + doubt),
        "jln_financial": 0.9 + 0.1 * fear + 0.05 * other,
    }
    return {
        "midas_quarterly.csv": _table(quarters, columns, units),
        "midas_monthly.csv": _table(months, indicators, ["US"]),
    }


def global_uncertainty(units: Sequence[str], proxies: Mapping[str, Sequence[str]], seed: int) -> Tables:
    rng, dates = np.random.default_rng(seed), pd.period_range("1993-01", "2018-07", freq="M")
    shape, h = (len(units), len(dates)), 1.2 * _wander(rng, [len(dates)], 0.95)
    factors = np.exp(h / 2) * rng.normal(size=(4, len(dates)))
    shocks = 0.5 * rng.normal(size=(10, len(units), 4)) @ factors + rng.normal(size=(10, *shape))
    # Each series' mean, its errors' size, and the effect of uncertainty in those sizes.
    kinds: dict[str, tuple[float, float, float]] = {
        "unemployment": (7, 0.1, 0.3),
        "ip": (460, 0.9, -0.3),
        "exports": (1000, 2.5, -0.2),
        "inflation": (2, 0.2, -0.1),
    }
    kinds |= {"equity": (460, 3, -0.4), "short_rate": (3, 0.15, -0.1), "long_rate": (4, 0.15, -0.1)}
    kinds |= {"level": (4, 0.15, -0.1), "slope": (-1.5, 0.2, 0.1), "curvature": (0, 0.3, 0)}
    values = {
        name: mean + size * _smoothed(own + effect * h, 0.85)
        for (name, (mean, size, effect)), own in zip(kinds.items(), shocks, strict=True)
    }
    values |= {name: np.exp(values[name] / 100) for name in ("ip", "exports", "equity")}
    level, slope, curvature = (values.pop(name) for name in ("level", "slope", "curvature"))
    decay = {f"m{months}": 0.06 * months for months in (3, 12, 24, 60, 120)}
    curves = {k: level + (slope + curvature) * -np.expm1(-v) / v - curvature * np.exp(-v) for k, v in decay.items()}
    trade = rng.uniform(1, 4, (len(units), len(units))) * (1 - np.eye(len(units)))
    tables = {
        "g6.csv": _table(dates, values, units),
        "g6_trade_weights.csv": pd.DataFrame(trade / trade.sum(axis=1)[:, None], units, units).reset_index(
            names="unit"
        ),
        "yield_curves.csv": _table(dates, curves, units),
    }
    for (file, names), (step, frequency) in zip(proxies.items(), ((1, "M"), (3, "Q")), strict=True):
        noisy = {name: 20 * np.exp(0.2 * (h + _wander(rng, h.shape, 0.6)))[::step] for name in names}
        tables[file] = _table(dates[::step].asfreq(frequency), noisy)
    return tables


def classic_svars(seed: int) -> Tables:
    rng = np.random.default_rng(seed)
    quarters, early = pd.period_range("1948Q2", "1987Q4", freq="Q"), pd.period_range("1965-01", "2003-12", freq="M")
    supply, demand = rng.normal(size=(2, len(quarters)))
    cycle = _smoothed(demand, 0.8)
    long_run = {"y": 0.5 * supply + np.diff(cycle, prepend=0), "u": 0.1 * supply - 0.4 * cycle}

    policy, *others = _wander(rng, (6, len(early)), 0.9)
    policy += _smoothed(3.0 * (early == "1979-10"), 0.9)  # A large tightening, for a narrative restriction to find.
    signs = {"ff": 6 + policy + 0.5 * others[0], "y": 8 + 0.01 * others[0]}
    signs |= {
        name: 3 + 0.01 * (own - policy) for name, own in zip(("pi", "comm", "res", "nbres"), others[1:], strict=True)
    }

    late = pd.period_range("1979-07", "2012-06", freq="M")
    surprise, *others = rng.normal(size=(5, len(late)))
    rate = _smoothed(0.25 * surprise + 0.1 * others[0], 0.9)
    instrument = {
        "logcpi": 5 + _smoothed(0.002 * others[0], 0.95),
        "logip": 4 + _smoothed(0.005 * others[1] - 0.001 * np.roll(rate, 1), 0.9),
        "gs1": 5 + rate,
        "ebp": _smoothed(0.1 * surprise + 0.2 * others[2], 0.8),
        "ff4_tc": np.where(late.year >= 1990, 0.02 * surprise + 0.04 * others[3], np.nan),
    }
    return {
        "blanchard_quah_1989.csv": _table(quarters, long_run),
        "uhlig_2005.csv": _table(early, signs),
        "gertler_karadi_2015.csv": _table(late, instrument),
    }
