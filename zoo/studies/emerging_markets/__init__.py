"""Llosa, Pérez Forero and Tuesta (2022): uncertainty shocks and financial regimes in five emerging markets."""

from macrozoo.studies import Study
from macrozoo.studies.emerging_markets.page import TITLE, report
from macrozoo.studies.emerging_markets.series import NEEDS, SPECS

STUDY = Study(TITLE, NEEDS, SPECS, report)
