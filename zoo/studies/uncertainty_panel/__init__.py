"""Casarin, Foroni, Marcellino and Ravazzolo (2016), section 5: uncertainty in 13 economies."""

from functools import partial

from macrozoo.studies import Study, simulated
from macrozoo.studies.uncertainty_panel.page import TITLE, report
from macrozoo.studies.uncertainty_panel.series import FILES, SERIES, SPECS, UNITS

STUDY = Study(TITLE, FILES, SPECS, report, partial(simulated.uncertainty_panel, UNITS, SERIES))
