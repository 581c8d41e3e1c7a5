"""The joint log posterior of several regions, against PyMC and against finite differences."""

import numpy as np
import pytest
from internals import joint_of
from regional_data import outbreak

import bayesepi as be
from bayesepi.inference.regions.parameterization import JointParameterization, choose_parameterization

REGIONS = {"a": outbreak(0.4, days=14), "b": outbreak(0.35, days=12, later=9, seed=1), "c": outbreak(0.3, days=9)}


def plain_logp(joint, point):
    return sum(region.density.logp(point[own])[0] for region, own in zip(joint.regions, joint.sources, strict=True))


@pytest.mark.slow
def test_the_density_equals_the_same_model_written_in_pymc():
    import pymc as pm
    import pytensor.tensor as pt

    level = be.Pooled("LogNormal(-1, 0.5)", spread="HalfNormal(0.3)")
    params = {
        "gamma": be.Shared("Gamma(mu=0.25, sigma=0.05)"),
        "beta": level * be.Shared(be.RandomWalk(7, "Exponential(5)")),
    }
    noise = be.Reporting(dispersion="LogNormal(-3, 1)", fraction=be.Pooled("Beta(4, 2)", spread=0.5))
    joint, mode = joint_of(REGIONS, params=params, initial={"I": 50}, observe={"cases": noise})
    with pm.Model() as model:
        gamma, sd = pm.Gamma("gamma", mu=0.25, sigma=0.05), pm.Exponential("sd", 5)
        common, spread = pm.LogNormal("common", -1, 0.5), pm.HalfNormal("spread", 0.3)
        share = pm.Beta("share", 4, 2)
        walk = pt.concatenate([[0.0], pm.Normal("steps", 0, sd, shape=2).cumsum()])
        for name, data in REGIONS.items():
            weeks = (np.arange(len(data.to_frame())) + 9 * (name == "b")) // 7
            with pm.Model(name):
                beta = pt.exp(pm.StudentT("level", nu=4, mu=pt.log(common), sigma=spread) + walk[weeks])
                fraction = pt.sigmoid(pm.StudentT("odds", nu=4, mu=pm.math.logit(share), sigma=0.5))
                own = be.Reporting(dispersion=pm.LogNormal("noise", -3, 1), fraction=fraction)
                be.build("sir", data, params={"beta": beta, "gamma": gamma}, initial={"I": 50}, observe={"cases": own})
    theirs = model.compile_logp()

    def in_pymc(point):
        layout, vector = joint.hierarchy.layout, joint.common_vectors(point[None])[0]
        logs = {name: np.log(vector[layout[name].indices]) for name in (block.name for block in layout)}
        share = vector[layout["cases_fraction_common"].offset]
        values = {
            "gamma_log__": logs["gamma"][0],
            "sd_log__": logs["beta_sd"][0],
            "common_log__": logs["beta_level_common"][0],
            "spread_log__": logs["beta_level_spread"][0],
            "share_logodds__": np.log(share / (1 - share)),
            "steps": np.diff(logs["beta_level_shared"]),
        }
        for name, region, sources in zip(joint.names, joint.regions, joint.sources, strict=True):
            for theirs_name, ours in {
                "level": "beta_level",
                "odds": "cases_fraction",
                "noise_log__": "cases_dispersion",
            }.items():
                values[f"{name}::{theirs_name}"] = point[
                    sources[region.transform.index[region.problem.layout[ours].offset]]
                ]
        return theirs(values)

    points = mode + 0.1 * np.random.default_rng(0).standard_normal((6, joint.size))
    ours = np.array([plain_logp(joint, point) for point in points])
    assert np.ptp(ours) > 10
    assert np.ptp(ours - [in_pymc(point) for point in points]) < 1e-4 * np.ptp(ours)


@pytest.mark.parametrize(
    "params",
    [
        {"gamma": be.Shared(), "beta": be.Pooled()},
        {"gamma": be.Pooled(), "beta": be.Pooled(be.RandomWalk(4))},
        {"gamma": 0.25, "beta": be.Shared(be.Spline(7))},
        {"gamma": 0.25, "beta": be.RandomWalk(4, sd=be.Shared("HalfNormal(0.1)"))},
    ],
    ids=["constants", "pooled walk", "shared spline", "shared sd"],
)
def test_the_samplers_coordinates_keep_the_density_and_its_gradient(params):
    joint, mode = joint_of(REGIONS, params=params, initial={"I": 50})
    rng = np.random.default_rng(0)
    plain = JointParameterization.around(joint, mode, ["plain"] * 3, [region.density for region in joint.regions])
    draws = rng.standard_normal((400, joint.size))
    mapped = plain.with_transport_maps(draws + 0.3 * draws[:, :1] ** 2)

    def unwhitened(points):
        found = (given := mapped.density.with_common_unwhitened(points)).copy()
        for block, sources in zip(mapped.own, joint.sources, strict=True):
            found[:, sources] = block.coordinates(given[:, sources])
        return found

    differences, steps = [], 1e-5 * np.eye(joint.size)
    for point in 0.5 * draws[:3]:
        jacobian = (unwhitened(point + steps) - unwhitened(point - steps)) / 2e-5
        expected = plain_logp(joint, unwhitened(point[None])[0]) + np.linalg.slogdet(jacobian)[1]
        differences.append(mapped.density.logp(point)[0] - expected)
    assert np.ptp(differences) < 1e-5
    for density in (mapped.density, choose_parameterization(joint, mode, rng).density):
        slopes = (density.logp(point + steps) - density.logp(point - steps)) / 2e-5
        np.testing.assert_allclose(density(point)[1][0], slopes, rtol=1e-4, atol=1e-4)
