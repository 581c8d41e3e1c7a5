"""Words that tell what a column holds, in the languages that agencies publish in. They only ever break ties."""

from bayesepi.observations.tables.cells import words


class Meaning:
    def __init__(self, spellings: str) -> None:
        self._spellings = frozenset(spellings.split())

    def within(self, name: str) -> bool:
        return not self._spellings.isdisjoint(words(name))

    def is_all_of(self, name: str) -> bool:
        return bool(found := words(name)) and found <= self._spellings


DATE = Meaning("date dates datum data tanggal tgl fecha daterep meldedatum timestamp datetime дата 日期 日付")
DAY = Meaning("day days t time hari tag jour dia giorno dag")
WEEK = Meaning(
    "week weeks wk epiweek isoweek yearweek yearwk kw woche kalenderwoche meldewoche minggu se semana semaine settimana"
)
MONTH = Meaning("month bulan monat mois mes mese maand")
YEAR = Meaning("year yr epiyear isoyear tahun jahr meldejahr annee ano anno jaar")
MMWR = Meaning("mmwr cdc se epi epiweek epidemiological epidemiologica")
START = Meaning("start starting begin beginning commencing from mulai awal von beginn debut inicio inizio")
END = Meaning("end ending ended to until akhir bis ende fin fine")

CASES = Meaning(
    "case cases confirmed positive positives positivi positif casi casos cas kasus konfirmasi fall falle faelle "
    "neuerkrankungen infections infected incidence inzidenz"
)
DEATHS = Meaning(
    "death deaths dead died deceased deceduti morti meninggal kematian todesfall todesfalle deces muertes fallecidos "
    "obitos"
)
RECOVERED = Meaning("recovered recoveries cured discharged sembuh guariti genesen gueris recuperados")
NOT_ILLNESS = Meaning("discharge discharged outcome exit recovery death died birth dob")
ONSET = Meaning("onset symptom symptoms erkrankungsbeginn")
NEW = Meaning("new daily nuovi baru harian neue nouveaux nuevos novos")
CUMULATIVE = Meaning("cumulative cum total totale kumulatif kumuliert cumul acumulados acumulado")
DERIVED = Meaning("per rate smoothed average avg mean ma percent pct ratio lower upper ug og variazione change active")
POPULATION = Meaning("population pop penduduk populasi einwohner bevolkerung popolazione poblacion")
PERSON = Meaning("id case patient person age umur usia")
IDENTIFIER = Meaning("id uid uuid identifier caseid")
_PRESENT = Meaning("current currently active occupancy occupied census prevalence inpatients attualmente aktif dirawat")
_PLACE = Meaning("hospital hospitals icu bed beds isolation quarantine")


def names_a_level(name: str) -> bool:
    """Whether a column seems to hold how many there are on each date, and not how many are new."""
    return not NEW.within(name) and (_PRESENT.within(name) or ("in" in words(name) and _PLACE.within(name)))
