"""A nowcast of one region or of several, as the rest of the package sees it. `be.nowcast` returns its public face."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.observations import observations
from bayesepi.observations.observations import Observations
from bayesepi.parallel.tasks import Failure
from bayesepi.util.levels import chosen_levels
from bayesepi.util.phrases import counted
from bayesepi.util.summaries import Warned, described, interval, stamped
from bayesepi.util.words import joined

NOWCAST = "nowcast"
SHOWN_PERIODS = 7


@dataclass(frozen=True, eq=False)
class StreamNowcast:
    """`final` is draw by date. The first `complete` dates are past `max_delay`, and keep their reported values."""

    dates: pd.DatetimeIndex
    reported: np.ndarray
    final: np.ndarray
    complete: int
    max_delay: int
    as_of: pd.Timestamp
    step: float

    def to_dataset(self) -> xr.Dataset:
        arrays = {"reported": ("date", self.reported), "final": (("draw", "date"), self.final)}
        facts = {"complete": self.complete, "max_delay": self.max_delay, "as_of": self.as_of, "step": self.step}
        return xr.Dataset(arrays | facts, {"date": self.dates})

    @classmethod
    def from_dataset(cls, saved: xr.Dataset) -> "StreamNowcast":
        dates = pd.DatetimeIndex(saved["date"].to_numpy().astype("datetime64[s]"), name="date")
        arrays = saved["reported"].to_numpy(), saved["final"].to_numpy()
        counts, as_of = (int(saved[name]) for name in ("complete", "max_delay")), pd.Timestamp(saved["as_of"].item())
        return cls(dates, *arrays, next(counts), next(counts), as_of, float(saved["step"]))


@dataclass(frozen=True, eq=False, repr=False)
class RegionNowcast:
    data: Observations
    streams: dict[str, StreamNowcast]
    warnings: list[str]
    notes: list[str]


class NowcastResult(Warned):
    """Unless `is_mapping`, it has one region. `run_record` holds the `seed`, the stated `max_delay` and `versions`."""

    def __init__(
        self,
        regions: dict[str, RegionNowcast],
        failures: dict[str, Failure],
        is_mapping: bool,
        run_record: dict[str, Any],
    ) -> None:
        self.regions, self.failures, self.is_mapping, self.run_record = regions, failures, is_mapping, run_record
        left_out = [f"{region} is left out: {failure.message}" for region, failure in failures.items()]
        self.warnings = left_out + self._merged({name: own.warnings for name, own in regions.items()})
        self.notes = self._merged({name: own.notes for name, own in regions.items()})

    def _merged(self, texts: Mapping[str, Sequence[str]]) -> list[str]:
        """A text that every region has is given once, and any other with its regions."""
        having: dict[str, list[str]] = {}
        for region, own in texts.items():
            for text in own:
                having.setdefault(text, []).append(region)
        return [text if len(own) == len(texts) else f"{joined(own)}: {text}" for text, own in having.items()]

    def of(self, region: str) -> "NowcastResult":
        return NowcastResult({region: self.regions[region]}, {}, False, self.run_record | {"region": region})

    @property
    def streams(self) -> list[str]:
        return list(dict.fromkeys(stream for own in self.regions.values() for stream in own.streams))

    @property
    def as_of(self) -> pd.Timestamp:
        return max(one.as_of for own in self.regions.values() for one in own.streams.values())

    @cached_property
    def draws(self) -> xr.Dataset:
        parts = [
            xr.merge(
                [
                    xr.DataArray(one.final, {"draw": np.arange(len(one.final)), "date": one.dates}, name=stream)
                    for stream, one in own.streams.items()
                ],
                join="outer",
            )
            for own in self.regions.values()
        ]
        names = pd.Index(list(self.regions), name="region", dtype=object)
        whole = xr.concat(parts, names, join="outer", data_vars="all") if self.is_mapping else parts[0]
        return whole.assign_attrs(ok=int(self.ok), warnings="\n".join(self.warnings))

    def _by_stream(self, tabulate: Any) -> pd.DataFrame:
        tables = {
            (region, stream): tabulate(one)
            for region, own in self.regions.items()
            for stream, one in own.streams.items()
        }
        table = pd.concat(tables, names=["region", "stream"]).reset_index()
        return stamped(self, table if self.is_mapping else table.drop(columns="region"))

    def quantiles(self, levels: Sequence[float] | None = None) -> pd.DataFrame:
        chosen = chosen_levels(levels)

        def of_stream(one: StreamNowcast) -> pd.DataFrame:
            columns = {
                "quantile": np.tile(chosen, len(one.dates)),
                "value": np.quantile(one.final, chosen, 0).T.ravel(),
            }
            return pd.DataFrame(columns, one.dates.repeat(len(chosen)))

        return self._by_stream(of_stream)

    def summary(self) -> pd.DataFrame:
        """For each date that is still incomplete: what is reported, and what that will become."""

        def of_stream(one: StreamNowcast) -> pd.DataFrame:
            return pd.DataFrame({"reported": one.reported, **interval(one.final)}, one.dates).iloc[one.complete :]

        table = self._by_stream(of_stream)
        return stamped(self, table.set_index([name for name in ("region", "stream", "date") if name in table]))

    def __repr__(self) -> str:
        table, name = self.summary(), next(iter(self.regions.values())).data.name
        where = f" of {counted(len(self.regions), 'region')}" if self.is_mapping else f" of {name}" * bool(name)
        newest = table.groupby(table.index.names[:-1], sort=False).tail(1 if self.is_mapping else SHOWN_PERIODS)
        return described(self, f"Nowcast{where}, as of {self.as_of:%Y-%m-%d}", newest)

    def to_saved(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """Groups go by number, since a region's or a stream's name could be any text."""
        regions, groups = [], dict[str, xr.Dataset]()
        for number, (name, own) in enumerate(self.regions.items()):
            told = {"warnings": own.warnings, "notes": own.notes}
            regions.append({"name": name, "data": observations.to_dict(own.data), "streams": list(own.streams), **told})
            groups |= {f"region{number}.stream{at}": one.to_dataset() for at, one in enumerate(own.streams.values())}
        failures = {name: [one.status, one.message] for name, one in self.failures.items()}
        return {"regions": regions, "failures": failures, "is_mapping": self.is_mapping, "run": self.run_record}, groups

    @classmethod
    def restored(cls, record: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> "NowcastResult":
        regions = {}
        for number, own in enumerate(record["regions"]):
            saved = (groups[f"region{number}.stream{at}"] for at in range(len(own["streams"])))
            streams = dict(zip(own["streams"], map(StreamNowcast.from_dataset, saved), strict=True))
            data = observations.from_dict(own["data"])
            regions[own["name"]] = RegionNowcast(data, streams, own["warnings"], own["notes"])
        failures = {name: Failure(*one) for name, one in record["failures"].items()}
        return cls(regions, failures, record["is_mapping"], record["run"])
