"""What a fit says about its groups and its regimes' labels."""

from collections.abc import Iterator

import xarray as xr

from macrozoo.analysis import checks
from macrozoo.analysis.linear import PanelResults
from macrozoo.kernels.errors import Message
from macrozoo.models.panel_ms_var import interactions

# Regime 1 means recession. If it takes more of the time than this, it has taken another's place.
_MIRRORED = 0.5


class PanelVARResults(PanelResults):
    extras = ("interactions",)

    def interactions(self) -> xr.DataArray:
        return interactions.interactions(self.record)

    def by_group(self, probabilities: xr.DataArray) -> xr.DataArray:
        return interactions.by_group(self.record, probabilities)

    def label_warnings(self) -> Iterator[str]:
        share = (self.record.path == 1).mean("time")
        if self.record.labelling and (found := checks.mirrored_units(share > _MIRRORED)):
            units, verdict = found
            yield Message(
                "mirrored",
                f"Regime 1 is not recession in {units}: the regimes are mirrored, and in many draws it takes most of "
                f"the time, up to {float(share.quantile(0.95, 'draw').max()):.0%}. {verdict} Do not read regime 1 as "
                "recession there. Look at fit.plot.regimes(by_chain=True). Try a longer warm-up, leave_out= for "
                "extreme months such as 2020's, or an anchored prior with switching_covariance=False.",
            )
