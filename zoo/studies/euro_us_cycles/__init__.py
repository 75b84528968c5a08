"""Billio, Casarin, Ravazzolo and van Dijk (2015): business cycles in six euro countries and the US."""

from macrozoo.studies import Study
from macrozoo.studies.euro_us_cycles.page import TITLE, report
from macrozoo.studies.euro_us_cycles.series import NEEDS, SPECS, references

STUDY = Study(TITLE, NEEDS, SPECS, report, references)
