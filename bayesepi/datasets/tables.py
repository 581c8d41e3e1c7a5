"""Each data set's files as one tidy table: a row for each date and a column for each stream."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesepi.datasets import places, sources

JAKARTA_NEW_DEFINITIONS = pd.Timestamp("2020-07-17")


class Tidy(NamedTuple):
    table: pd.DataFrame
    name: str
    population: float
    default_streams: tuple[str, ...]
    cumulative: tuple[str, ...] = ()


def diamond_princess_totals() -> pd.Series:
    """The running total of confirmed cases as published, on the days that it changed, its one fall included."""
    return _shipped("diamond_princess.csv")["total_cases"].astype(float)


def _shipped(filename: str) -> pd.DataFrame:
    return pd.read_csv(sources.shipped(filename), index_col="date", parse_dates=True)


def diamond_princess() -> Tidy:
    return Tidy(diamond_princess_totals().to_frame("cases"), "Diamond Princess", 3711, ("cases",), ("cases",))


def boarding_school() -> Tidy:
    return Tidy(_shipped("boarding_school.csv").rename(columns={"in_bed": "I"}), "Boarding school", 763, ("I",))


def jakarta(with_old_definitions: bool) -> Tidy:
    table = _jakarta_new()
    if with_old_definitions:
        table = pd.concat([_jakarta_old(), table])
    return Tidy(table, "Jakarta", 10_770_487, tuple(table.columns))


def _jakarta_file(filename: str, separator: str) -> pd.DataFrame:
    """The file under its two header rows: a group of people, then a state within that group."""
    cells = pd.read_csv(sources.published("jakarta", filename), sep=separator, skiprows=3, header=None, dtype=str)
    cells = cells.iloc[:, :-1]  # the last column holds remarks
    header = pd.MultiIndex.from_arrays([cells.iloc[0, 1:].ffill(), cells.iloc[1, 1:]])
    dates = pd.to_datetime(cells.iloc[2:, 0], format="%m/%d/%Y")
    return pd.DataFrame(cells.iloc[2:, 1:].to_numpy(float), index=pd.DatetimeIndex(dates), columns=header)


def _jakarta_new() -> pd.DataFrame:
    people = _jakarta_file("COVID19_DkiJakarta_IstilahBaru.csv", ",")
    positive, others = people["Positif"], people.drop(columns="Positif", level=0)

    def unconfirmed(*states: str) -> pd.Series:
        return others.loc[:, others.columns.get_level_values(1).isin(states)].sum(axis=1)

    return pd.DataFrame(
        {
            "Q": positive["Dirawat"] + positive["Self Isolation"],
            "R": positive["Sembuh"],
            "D": positive["Meninggal"],
            "NQ": unconfirmed("Perawatan RS", "Isolasi di Rumah"),
            "NR": unconfirmed("Selesai Isolasi"),
            "ND": unconfirmed("Meninggal"),
        }
    )


def _jakarta_old() -> pd.DataFrame:
    people = _jakarta_file("COVID19_DkiJakarta_IstilahLama.csv", ";")
    positive, monitored, supervised = people["POSITIF"], people["ODP"], people["PDP"]
    return pd.DataFrame(
        {
            "Q": positive["Perawatan"] + positive["Isolasi Mandiri"],
            "R": positive["Sembuh"],
            "D": positive["Meninggal"],
            "NQ": monitored["Proses Pemantauan"] + supervised["Masih Dirawat"],
            "NR": monitored["Selesai Pemantauan"] + supervised["Sembuh"],
            "ND": monitored["Meninggal"] + supervised["Meninggal"],
        }
    )


def province(given: object) -> Tidy:
    name = places.find_province(given)
    path = sources.published("provinces", f"{name.upper().replace(' ', '_')}.csv")
    streams = {"confirmed": "cases", "death": "deaths", "recover": "recoveries"}
    streams |= {"total_active": "I", "total_recover": "R", "total_death": "D"}
    table = pd.read_csv(path, index_col="date", parse_dates=True)[list(streams)].rename(columns=streams)
    if name == places.NATIONAL:
        return Tidy(table, "Indonesia", places.INDONESIA_POPULATION, ("cases", "deaths"))
    return Tidy(table, name, places.PROVINCE_POPULATIONS[name], ("cases", "deaths"))


def country(given: object) -> Tidy:
    code = places.find_country(given)
    day, month, susceptible, active, recovered, dead = np.loadtxt(
        sources.published("covidmeter", f"{code}.txt"), comments="%", unpack=True, encoding="ascii"
    )
    dates = pd.to_datetime(pd.DataFrame({"year": 2020, "month": month, "day": day}))
    totals = {"cases": active + recovered + dead, "deaths": dead, "recoveries": recovered}
    table = pd.DataFrame({"I": active, "R": recovered, "D": dead} | totals, index=pd.DatetimeIndex(dates))
    # The source's S subtracts the recovered and the dead twice.
    population = float((susceptible + active + 2 * (recovered + dead))[0])
    return Tidy(table, places.COUNTRIES[code], population, ("I", "R", "D"), tuple(totals))
