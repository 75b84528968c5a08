"""The model's part of the report: whether volatility identifies the shocks, and whether a recursive order would."""

from typing import cast

from macrozoo.models.ms_svar.results import SVARResults
from macrozoo.report.content import Item, Section, Table
from macrozoo.report.fit_report import FitReport
from macrozoo.report.regimes import regime_section, volatility_sections
from macrozoo.report.shocks import shock_sections

_BY_VOLATILITY = (
    "Shocks are identified by how their variances change between regimes, with no restriction on their effects. Each "
    "is named after the variable whose surprises it best explains."
)


class SVARReport(FitReport):
    def title(self) -> str:
        plain = self.plot.record.definition.name == "ms_svar" and not self.plot.record.labelling
        return "Bayesian VAR with one regime" if plain else super().title()

    def sections(self) -> list[Section]:
        found, evidence = cast(SVARResults, self.plot.results).evidence, []
        if found is None:
            return super().sections()
        if len(found.pairs):
            pairs = found.pairs.rename(columns={"q2.5": "2.5%", "q97.5": "97.5%", "told_apart": "told apart"})
            caption = (
                "The log of one shock's change in variance over the other's. A pair is identified only if this is not "
                f"0. A second matching of shocks to variables is nearly as good in {found.close_share:.0%} of draws."
            )
            evidence.append(Table("identification", "Does volatility tell the shocks apart?", caption, pairs, 2))
        return [
            regime_section(self.plot),
            *volatility_sections(self.plot),
            *shock_sections(self.plot, _BY_VOLATILITY, after=evidence),
        ]

    def scheme_items(self) -> list[Item]:
        record, items = self.plot.record, super().scheme_items()
        recursive = not record.scheme or "order" in record.scheme
        if not recursive or not record.labelling or self.plot.results.refusal or record.data.shape[1] == 1:
            return items
        table, order = self.plot.results.restrictions(), ", ".join(record.scheme.get("order", record.data.columns))
        failures = (~table["survives"]).sum()
        verdict = f"it fails for {failures} of {len(table)} pairs" if failures else "it survives"
        return [
            *items,
            f"A recursive (Cholesky) scheme in the order {order} can be tested, since regime 1's should leave the "
            f"shocks uncorrelated in every other regime. Here {verdict}. One 95% interval in 20 misses by chance.",
            Table("restrictions", "The correlations that it leaves", "", table, 2, folded=True),
        ]
