"""How a fit shows itself in a terminal or a notebook: its warnings, two lines about the run, and one small table."""

import html

from macrozoo.analysis.results import Results
from macrozoo.analysis.summary import warnings_html, warnings_text


def as_text(results: Results) -> str:
    table = results.abridged.overview().to_string(float_format="{:.3g}".format)
    return warnings_text(results.warnings) + "\n".join([*_headline(results), table])


def as_html(results: Results) -> str:
    headline = "<br>".join(map(html.escape, _headline(results)))
    table = results.abridged.overview().to_html(float_format="{:.3g}".format)
    return f"{warnings_html(results.warnings)}<p>{headline}</p>{table}"


def _headline(results: Results) -> list[str]:
    record, parameters = results.record, results.parameters
    parts = [f"{len(record.units)} units"] if len(record.units) > 1 else []
    parts += [*results.extent(), ", ".join(record.data.columns), f"{record.periods[0]} to {record.periods[-1]}"]
    if record.simulated:
        parts.append("SIMULATED DATA")
    return [
        f"{record.definition.name}: {'; '.join(parts)}",
        f"{record.settings['chains']} × {record.settings['draws']:,} draws; "
        f"largest {'nested ' if record.superchains else ''}R-hat {parameters['r_hat'].max():.3f}; "
        f"fewest effective draws {parameters[['ess_bulk', 'ess_tail']].min(axis=None):,.0f}",
    ]
