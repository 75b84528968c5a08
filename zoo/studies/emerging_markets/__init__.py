"""Llosa, Pérez Forero and Tuesta (2022): uncertainty shocks and financial regimes in five emerging markets."""

from functools import partial

from macrozoo.studies import Study, simulated
from macrozoo.studies.emerging_markets.page import TITLE, report
from macrozoo.studies.emerging_markets.series import COUNTRIES, FILES, SPECS

STUDY = Study(TITLE, FILES, SPECS, report, partial(simulated.emerging_markets, list(COUNTRIES)))
