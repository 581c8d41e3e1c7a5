"""Study 3: Rt and the Contact Index by Kalman filter. Downloads the data of 23 countries, and Jakarta's."""

import pandas as pd

import bayesepi as be

NINE_DAYS = {"model": "sird", "params": {"gamma": 1 / 9}}  # the study's infectious time
INDONESIA = {"name": "provinces", "province": "Indonesia", "end": "2020-05-03"}

# The study's filter as its author ran it, with the two reruns that were shown as a band.
levels = be.datasets.load(**INDONESIA, streams=["I", "R", "D"])
original = be.filtering.study_ekf(levels, interpolate=True)
reruns = [be.filtering.study_ekf(levels, Ti=days, interpolate=True) for days in (9 - 1.96, 9 + 1.96)]

# The filter that learns its noise, on new cases and deaths.
estimate = be.estimate_rt(be.datasets.load(**INDONESIA), **NINE_DAYS)
print(original, estimate, estimate.contact_index(), sep="\n")

fan = estimate.contact_fan([10, 20, 30, 40, 50], days=30)
print(pd.DataFrame({f"{percent}%": forecast.summary()["median"] for percent, forecast in fan.items()}))

# The countries side by side.
originals, estimates = {}, {}
for country in be.datasets.regions("covidmeter"):
    originals[country] = be.filtering.study_ekf(be.datasets.load("covidmeter", country=country), interpolate=True)
    counts = be.datasets.load("covidmeter", country=country, streams=["cases", "deaths"])
    estimates[country] = be.estimate_rt(counts, **NINE_DAYS)
print(pd.DataFrame({country: one.rt.iloc[-1] for country, one in estimates.items()}).T)

# One model and one series, by the filter and by NUTS.
jakarta = be.datasets.load("jakarta", streams=["Q", "R", "D"])
filtered = be.estimate_rt(jakarta, model="sirq")
sampled = be.fit("sirq", jakarta, params={"beta": be.RandomWalk()}, seed=1)
print(filtered.rt.tail(), sampled.rt.tail(), sep="\n")
