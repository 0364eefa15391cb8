"""A job for NUTS: `rj.sample` with its default chains and warm-up, from a finished fit of the recipe `ega`."""

import functools

import numpy as np
from scipy import stats

import rabiesjax as rj
from benchmarks import checks, reference
from benchmarks import workload as w
from benchmarks.worker import Job

_HIGHEST_BETA_D = 4e-5  # This rules out the second mode, so that effective samples mean something.


def _weighted_means(draws: np.ndarray) -> np.ndarray:
    """The posterior means of the log10 parameters, by importance sampling from a wide cloud about the draws."""
    cloud = stats.multivariate_t(draws.mean(axis=0), 1.5 * np.cov(draws.T), df=4, seed=0)
    points = cloud.rvs(10_000)
    points = points[((points > w.LOWER) & (points < w.UPPER)).all(axis=1)]
    points = points[10 ** points[:, w.FREE.index("beta_d")] < _HIGHEST_BETA_D]
    prior = stats.norm(np.log10(20_000), 0.25 / np.log(10)).logpdf(points[:, w.FREE.index("birth_d")])
    losses = np.concatenate([reference.losses(part) for part in np.array_split(points, 20)])
    return np.average(points, axis=0, weights=np.exp(prior - losses - cloud.logpdf(points)))


def sample(draws: int) -> Job:
    problem = rj.load_recipe("ega")
    fit = rj.fit(problem.replace(free={**problem.free, "beta_d": (1e-7, _HIGHEST_BETA_D)}))

    def check(posterior: rj.Posterior) -> checks.Figures:
        checks.require(posterior.chains_agree, "The chains disagree.")
        points = np.log10([posterior.draws[name].ravel() for name in w.FREE]).T
        ess = min(posterior.summary[name].ess for name in w.FREE)
        off = np.max(np.abs(points.mean(axis=0) - _weighted_means(points)) / points.std(axis=0))
        checks.require(off < 0.05 + 4 / ess**0.5, f"A posterior mean is off by {off:.2f} standard deviations.")
        return {"draws": len(points), "ess": ess, "warmup": posterior.warmup, "divergences": posterior.divergences}

    return Job(functools.partial(rj.sample, fit, draws=draws), check)
