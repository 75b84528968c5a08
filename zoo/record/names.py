"""Names that model functions, records and results agree on."""

from enum import StrEnum

from macrozoo.kernels.statespace.names import MIXING as MIXING
from macrozoo.kernels.statespace.names import OBSERVED as OBSERVED
from macrozoo.kernels.statespace.names import PATH as PATH
from macrozoo.kernels.statespace.names import VOLATILITY as VOLATILITY

# The site of a VAR's coefficients.
COEFS = "coefs"
# The shock to log-volatility.
UNCERTAINTY = "uncertainty"
# In results, the path cannot keep its site's name, which the dimension has.
PATH_VARIABLE = "regime_path"
# The sites that move missing values: most, and those that set a regime. The values themselves, and their flat places
# in the data.
MISSING, MISSING_SIGNAL = "missing_values", "missing_signals"
IMPUTED, IMPUTED_CELLS = "imputed_values", "imputed_cells"
# The setting with the options on missing values, outside terms and dates that are left out, if any was given.
SAMPLE_OPTIONS = "sample_options"
# The setting that replaces the model's own way of identifying shocks.
SCHEME = "identification"
# The setting with the arguments of each scenario that is saved with a run, and that with the levels behind its data.
SCENARIOS, LEVELS = "scenarios", "levels"
# The setting that says which mode of which run the draws are, if they are one alone.
MODE = "mode"
# The setting with each mode's evidence, if the draws are in proportion. The statistic `MODE` then gives each draw's.
WEIGHTS = "weights"


class Labelling(StrEnum):
    """What numbers the regimes. It is false if there is only one."""

    NONE = ""
    # Arbitrary labels, put in order afterwards.
    VOLATILITY = "volatility"
    RARITY = "rarity"
    # An edited prior that treats the regimes differently.
    PRIOR = "prior"
    # A rule on the data, such as a threshold.
    RULE = "rule"
    # A prior that orders the regimes' means.
    GROWTH = "growth"
