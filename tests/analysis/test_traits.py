import numpy as np
from scipy import stats

import mpilv_analysis as analysis
from tests.analysis.synthetic import assert_covers, results

LAWS = stats.beta(5, 2), stats.beta(2, 3)
EDGES = np.linspace(0, 1, 4)
JOB = {"model": {"kind": "traits", "disorder": 0.3, "site_weight": 0.4}}


def populations(random):
    values = np.stack([random.beta(*law.args, (15, 1, 2000)) for law in LAWS], axis=2)
    counts = np.diff((values[..., None] < EDGES).sum(axis=3), axis=-1)
    dims = ("realization", "efficacy_time", "species")
    made = results(
        15,
        10,
        job=JOB,
        efficacy_counts=((*dims, "efficacy"), counts * 1.0),
        efficacy_mean=(dims, values.mean(axis=3)),
        efficacy_spread=(dims, values.std(axis=3)),
    )
    return made.assign_coords(efficacy_time=[10], efficacy=EDGES[:-1] + 1 / 6)


def test_distributions_cover():
    truth = np.transpose([3 * np.diff(law.cdf(EDGES)) for law in LAWS])
    assert_covers(lambda r: analysis.efficacy_distribution(populations(r)), truth, trials=100)


def test_moments_cover():
    truth = [[law.mean(), law.std()] for law in LAWS]
    assert_covers(lambda r: analysis.efficacy_moments(populations(r)), truth, trials=100)


def test_the_predation_rates_spread_covers():
    sites = stats.truncnorm(-0.5 / 0.3, 0.5 / 0.3, 0.5, 0.3).var()
    individuals = sum(law.var() for law in LAWS) / np.array([4, 2])
    truth = np.sqrt(0.4**2 * sites + 0.6**2 * individuals)
    assert_covers(lambda r: analysis.predation_spread(populations(r)), truth, trials=100)
