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


def beside_the_paper(
    theirs: Iterable[verdicts.Row],
    ours: Iterable[verdicts.Row],
    specification: Mapping[str, tuple[str, str, str]],
    exhibits: Mapping[str, str],
) -> list[Item]:
    """Findings under the paper's specification and under ours, how those differ, and the paper's tables and figures."""
    found: dict[str, dict[str, str]] = {}
    for label, rows in (("its specification", theirs), ("our defaults", ours)):
        for row in rows:
            found.setdefault(row.finding, {"the paper": row.paper})
            found[row.finding] |= {f"under {label}": row.ours, f"verdict, {label}": row.verdict}
    table = pd.DataFrame.from_dict(found, "index").fillna("–").rename_axis("finding")
    verdict = [name for name in table if name.startswith("verdict")]
    choices = pd.DataFrame.from_dict(
        specification, "index", columns=["the paper", "its specification here", "our defaults"]
    )
    listed = pd.DataFrame({"ours": exhibits}).rename_axis("the paper's")
    return [
        Table(
            "verdicts",
            "The paper's findings",
            f"The first is its main one. {verdicts.RULE}",
            table[["the paper", *verdict]],
        ),
        Table("findings", "The events, and their probabilities", "", table.drop(columns="the paper")),
        Table("specification", "Its specification and ours", "", choices.rename_axis("")),
        Table("exhibits", "Its tables and figures", "Each with ours, or the reason why there is none.", listed),
    ]
