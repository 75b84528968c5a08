"""Pfarrhofer (2019): international uncertainty in six economies."""

from functools import partial

from macrozoo.studies import Study, simulated
from macrozoo.studies.global_uncertainty.page import TITLE, report
from macrozoo.studies.global_uncertainty.series import FILES, PROXIES, SPECS, UNITS, proxies

STUDY = Study(
    TITLE, FILES, SPECS, report, partial(simulated.global_uncertainty, UNITS, PROXIES), proxies, shapes_differ=True
)
