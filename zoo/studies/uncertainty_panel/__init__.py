"""Casarin, Foroni, Marcellino and Ravazzolo (2016), section 5: uncertainty in 13 economies."""

from macrozoo.studies import Study
from macrozoo.studies.uncertainty_panel.page import TITLE, report
from macrozoo.studies.uncertainty_panel.series import NEEDS, SPECS

STUDY = Study(TITLE, NEEDS, SPECS, report)
