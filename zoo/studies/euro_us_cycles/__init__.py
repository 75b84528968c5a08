"""Billio, Casarin, Ravazzolo and van Dijk (2015): business cycles in six euro countries and the US."""

from functools import partial

from macrozoo.studies import Study, simulated
from macrozoo.studies.euro_us_cycles.page import TITLE, report
from macrozoo.studies.euro_us_cycles.series import EURO, FILES, SPECS, US, references

STUDY = Study(TITLE, FILES, SPECS, report, partial(simulated.euro_us_cycles, EURO, US), references)
