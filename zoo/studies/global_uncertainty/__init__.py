"""Pfarrhofer (2019): international uncertainty in six economies."""

from macrozoo.studies import Study
from macrozoo.studies.global_uncertainty.page import TITLE, report
from macrozoo.studies.global_uncertainty.series import NEEDS, SPECS, proxies

STUDY = Study(TITLE, NEEDS, SPECS, report, proxies)
