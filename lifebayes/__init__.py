"""Bayes and maximum likelihood estimates for censored life tests.

The names here, and the loaders in `lifebayes.datasets`, are the public interface. Everything else
is internal and may change.
"""

from lifebayes import datasets
from lifebayes.api import fit
from lifebayes.censoring.bartholomew import Bartholomew
from lifebayes.censoring.inspections import Inspections
from lifebayes.censoring.progressive import AdaptiveProgressive, Progressive, ProgressiveHybrid
from lifebayes.censoring.stopping import (
    GeneralizedHybridI,
    GeneralizedHybridII,
    HybridI,
    HybridII,
    TypeI,
    TypeII,
    UnifiedHybrid,
)
from lifebayes.censoring.timed import ProgressiveTypeI
from lifebayes.data.formula import arrhenius
from lifebayes.errors import DataError, LifeBayesError, LifeBayesWarning, NoEstimateError
from lifebayes.families.check import check_family
from lifebayes.families.custom import Family
from lifebayes.families.distribution import distribution
from lifebayes.losses import AbsoluteError, Balanced, Entropy, Linex, Loss, SquaredError, ZeroOne
from lifebayes.model import LifetimeModel
from lifebayes.models.public import Cure, Threshold
from lifebayes.priors import (
    Contaminated,
    EBayes,
    EmpiricalBayes,
    Gamma,
    InverseGamma,
    Jeffreys,
    Quasi,
    Weak,
)
from lifebayes.results.bayes import BayesResults
from lifebayes.results.mle import MLEResults
from lifebayes.results.stress import stress_strength
from lifebayes.studies.demonstration import demonstration
from lifebayes.studies.estimator import Estimator
from lifebayes.studies.optimal import optimal_scheme
from lifebayes.studies.planning import plan
from lifebayes.studies.ranking import rank
from lifebayes.studies.simulate import simulate

__version__ = "0.1.0"

__all__ = [
    "AbsoluteError",
    "AdaptiveProgressive",
    "Balanced",
    "Bartholomew",
    "BayesResults",
    "Contaminated",
    "Cure",
    "DataError",
    "EBayes",
    "EmpiricalBayes",
    "Entropy",
    "Estimator",
    "Family",
    "Gamma",
    "GeneralizedHybridI",
    "GeneralizedHybridII",
    "HybridI",
    "HybridII",
    "Inspections",
    "InverseGamma",
    "Jeffreys",
    "LifeBayesError",
    "LifeBayesWarning",
    "LifetimeModel",
    "Linex",
    "Loss",
    "MLEResults",
    "NoEstimateError",
    "Progressive",
    "ProgressiveHybrid",
    "ProgressiveTypeI",
    "Quasi",
    "SquaredError",
    "Threshold",
    "TypeI",
    "TypeII",
    "UnifiedHybrid",
    "Weak",
    "ZeroOne",
    "arrhenius",
    "check_family",
    "datasets",
    "demonstration",
    "distribution",
    "fit",
    "optimal_scheme",
    "plan",
    "rank",
    "simulate",
    "stress_strength",
]
