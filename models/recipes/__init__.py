"""Ready edits of `ms_svar`. Each is a short model function, which `mz.source` prints and a spec can name."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from macrozoo.kernels.trace.point import Model
from macrozoo.models.recipes.common_volatility import common_volatility
from macrozoo.models.recipes.covariate_transitions import covariate_transitions
from macrozoo.models.recipes.dummy_observations import dummy_observations
from macrozoo.models.recipes.estimated_tightness import estimated_tightness
from macrozoo.models.recipes.horseshoe import horseshoe
from macrozoo.models.recipes.pandemic_volatility import pandemic_volatility
from macrozoo.models.recipes.steady_state import steady_state
from macrozoo.models.recipes.switching_coefficients import switching_coefficients

__all__ = [
    "common_volatility",
    "covariate_transitions",
    "dummy_observations",
    "estimated_tightness",
    "horseshoe",
    "pandemic_volatility",
    "steady_state",
    "switching_coefficients",
]


@dataclass(frozen=True)
class Recipe:
    """`dims` label the sites that it adds to its `base`, or reshapes."""

    function: Model
    title: str
    citation: str
    dims: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    base: str = "ms_svar"


RECIPES = {
    recipe.function.__name__: recipe
    for recipe in (
        Recipe(
            estimated_tightness,
            "VAR with a hyperprior on its tightness",
            "Giannone, D., M. Lenza and G. E. Primiceri (2015), “Prior Selection for Vector Autoregressions”.",
        ),
        Recipe(
            dummy_observations,
            "VAR with sum-of-coefficients and single-unit-root priors",
            "Sims, C. A. and T. Zha (1998), “Bayesian Methods for Dynamic Multivariate Models”.",
        ),
        Recipe(
            steady_state,
            "VAR with a prior on its steady state",
            "Villani, M. (2009), “Steady-State Priors for Vector Autoregressions”.",
            {"steady_state": ("variable",), "coefs": ("variable", "slope")},
        ),
        Recipe(
            horseshoe,
            "VAR with a horseshoe prior",
            "Carvalho, C. M., N. G. Polson and J. G. Scott (2010), “The Horseshoe Estimator for Sparse Signals”.",
            dict.fromkeys(("local_variance", "local_auxiliary"), ("variable", "lag")),
        ),
        Recipe(
            common_volatility,
            "VAR with common stochastic volatility",
            "Carriero, A., T. E. Clark and M. Marcellino (2016), “Common Drifting Volatility in Large Bayesian VARs”.",
            {"log_volatility": ("time",)},
        ),
        Recipe(
            pandemic_volatility,
            "VAR with errors scaled from March 2020",
            "Lenza, M. and G. E. Primiceri (2022), “How to Estimate a Vector Autoregression after March 2020”.",
        ),
        Recipe(
            switching_coefficients,
            "VAR whose coefficients switch with the regime",
            "Krolzig, H.-M. (1997), Markov-Switching Vector Autoregressions.",
            {"coefs": ("regime", "variable", "regressor")},
        ),
        Recipe(
            covariate_transitions,
            "Markov-switching VAR whose transitions depend on covariates",
            "Filardo, A. J. (1994), “Business-Cycle Phases and Their Transitional Dynamics”.",
            {"staying": ("regime",), "staying_slopes": ("regime", "covariate")},
        ),
    )
}
