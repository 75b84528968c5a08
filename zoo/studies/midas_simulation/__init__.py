"""Casarin, Foroni, Marcellino and Ravazzolo (2016), section 4: the sampler on simulated panels."""

from macrozoo.studies import Study
from macrozoo.studies.midas_simulation.design import EARLY, SPECS, tables
from macrozoo.studies.midas_simulation.page import TITLE, report

STUDY = Study(TITLE, (), SPECS, report, tables, fixed=tuple(EARLY.values()))
