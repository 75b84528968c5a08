"""The page that every study has: its sections, the paper's findings beside ours, warnings and settings."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from macrozoo.analysis.results import record_of
from macrozoo.report.content import Item, Report, Section, Table
from macrozoo.report.sections import pooled, settings_section
from macrozoo.results.fit import Fit
from macrozoo.studies import verdicts


def study_page(
    title: str,
    subtitle: str,
    sections: Sequence[Section],
    fits: Mapping[str, Fit],
    command: str,
    settings: str = "Settings of the default fit",
) -> Report:
    """`fits` are by the labels under which their warnings are shown. The first one's settings end the page."""
    first = next(iter(fits.values()))
    warnings = pooled({label: fit.warnings for label, fit in fits.items()})
    sections = [*sections, settings_section(first.plot, command, settings)]
    return Report(title, subtitle, warnings, sections, record_of(first).definition.citation)


def noted(note: str, sections: Mapping[str, Sequence[Item]]) -> list[Section]:
    """Each opens with the `note`, so that none can be read without it."""
    return [Section(title, [note, *items]) for title, items in sections.items()]


def findings_table(rows: Iterable[verdicts.Row], caption: str = verdicts.RULE) -> Table:
    table = pd.DataFrame(rows, columns=["finding", "the paper", "ours", "verdict"]).set_index("finding")
    return Table("findings", "The paper's findings and ours", caption, table)
