"""How a fit shows itself in a terminal or a notebook: two lines about the run, and one small table."""

import html

import pandas as pd

from macrozoo.analysis import regimes
from macrozoo.models.definition import INDICATORS
from macrozoo.models.panel_ms_midas import effects
from macrozoo.record.record import Record


def as_text(record: Record, parameters: pd.DataFrame, brief: Record) -> str:
    """`brief` has the draws behind the table, which for a long run are fewer than `record`'s."""
    return "\n".join([*_headline(record, parameters), _table(brief).to_string(float_format="{:.3g}".format)])


def as_html(record: Record, parameters: pd.DataFrame, brief: Record) -> str:
    headline = "<br>".join(map(html.escape, _headline(record, parameters)))
    return f"<p>{headline}</p>" + _table(brief).to_html(float_format="{:.3g}".format)


def _headline(record: Record, parameters: pd.DataFrame) -> list[str]:
    settings, units = record.settings, f"{len(record.units)} units; " * (len(record.units) > 1)
    if record.definition.ragged:
        units += f"{len(effects.series(record))} series on {', '.join(settings['tables'][INDICATORS])}; "
    return [
        f"{record.definition.name}: {units}{', '.join(record.data.columns)}; "
        f"{record.periods[0]} to {record.periods[-1]}{'; SIMULATED DATA' * record.simulated}",
        f"{settings['chains']} × {settings['draws']:,} draws; largest R-hat {parameters['r_hat'].max():.3f}; "
        f"fewest effective draws {parameters[['ess_bulk', 'ess_tail']].min(axis=None):,.0f}",
    ]


def _table(record: Record) -> pd.DataFrame:
    if record.definition.drifting:
        impact = record.posterior.get("impact_response")
        table = pd.DataFrame() if impact is None else impact.median(("chain", "draw")).to_pandas()
        return table.rename_axis(columns="impact of uncertainty")
    if record.units:
        return regimes.overview(record)
    named = dict(enumerate(record.definition.regime_names, 1))
    return regimes.overview(record).T.rename(columns=lambda k: f"{k} ({named[k]})" if named else k)
