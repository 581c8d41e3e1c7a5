"""Words that tell what a column holds, in the languages that agencies publish in.

A name is never the only evidence: a column's values must suit it, and without a known word the values decide.
"""

import re

from bayesepi.observations.tables.cells import folded, words


class Meaning:
    """`spellings` match whole words. `stems` match inside them, for compounds and for scripts without spaces."""

    def __init__(self, spellings: str, stems: str = "") -> None:
        self._spellings, self._stems = frozenset(map(folded, spellings.split())), tuple(map(folded, stems.split()))

    def within(self, name: str) -> bool:
        return not self._spellings.isdisjoint(words(name)) or any(stem in folded(name) for stem in self._stems)

    def is_all_of(self, name: str) -> bool:
        return bool(found := words(name)) and found <= {*self._spellings, *self._stems}


DATE = Meaning(
    "date dates datum data tanggal tgl fecha daterep meldedatum timestamp datetime tarih дата 日期 日付 날짜"
)
DAY = Meaning("day days t time hari tag jour dia giorno dag 日 일")
WEEK = Meaning(
    "week weeks wk epiweek isoweek yearweek yearwk weekofyear weeknum weeknumber weekno mmwrweek eweek ew kw minggu se "
    "sem semana semanas semaine settimana weeknummer vecka uke uge viikko tydzien tyden het hafta tuan неделя",
    "woche 週 周 주차",
)
MONTH = Meaning("month bulan monat mois mes mese maand manad maned kuukausi miesiac mesic ay thang месяц 月 月份 월")
QUARTER = Meaning("quarter quartal trimestre kwartaal kvartal triwulan квартал", "季度 四半期")
YEAR = Meaning(
    "year yr epiyear isoyear mmwryear tahun annee ano anio anno jaar ar vuosi rok ev yil nam год 년 연도", "jahr 年"
)
MMWR = Meaning("mmwr cdc fluview se epi epiweek eweek ew", "mmwr epidemiolog")
ISO = Meaning("iso isoweek kw kalenderwoche")
START = Meaning(
    "start starting begin beginning commencing from sdate startdate weekstart mulai awal von beginn wochenbeginn debut "
    "inicio ini inizio desde начало poczatek zacatek alku alkaen baslangic vanaf",
    "startdat begindat anfang 開始 开始 시작",
)
END = Meaning(
    "end ending ended to until edate enddate weekend akhir bis ende fin fine fim hasta конец", "終了 结束 종료"
)

CASES = Meaning(
    "case cases confirmed positive positives positivi positif positifs positivos positiv detections detection casi "
    "casos cas kasus konfirmasi confirmados confermati fall falle faelle fallzahl neuerkrankungen erkrankungen "
    "infections infected incidence notifications notificados notificacoes gevallen zachorowania vaka",
    "positiiv pozitif pozitiv pozytyw случа заболе 病例 確診 确诊 患者 感染者 報告数 发病数 陽性 阳性 환자 확진",
)
COUNT = Meaning(
    "value values count counts number n no nb num inc anzahl wert valor valore valeur nombre numero cantidad "
    "quantidade aantal antal jumlah liczba val varde verdi arvo maara",
    "количество 人数 人數 人次 件数",
)
DEATHS = Meaning(
    "death deaths dead died deceased fatalities deceduti decessi morti meninggal kematian todesfall todesfalle deces "
    "muertes fallecidos defunciones obitos mortes overleden zgony avlidna dodsfall døde kuolleet umrti olum vefat",
    "умер смерт θανατ tửvong เสียชีวิต 死亡 사망",
)
ADMISSIONS = Meaning(
    "admission admissions admitted hospitalizations hospitalisations hospitalizaciones hospitalizacoes ingresos "
    "internacoes ospedalizzazioni",
    "hospitalisierungen einweisungen krankenhausaufnahmen ziekenhuisopnames госпитализаци 入院",
)
RECOVERED = Meaning("recovered recoveries cured discharged sembuh guariti genesen gueris recuperados")
ACTIVE = Meaning("active aktif")
TESTS = Meaning(
    "test tests tested specimens specimen samples swabs processed denominator tamponi testati campioni proben "
    "getestet muestras pruebas amostras testes exames prelevements echantillons monsters diperiksa",
    "検査 検体 检测 檢驗 검사",
)
POSITIVE = Meaning(
    "positive positives positivi positif positifs positivos positiv detections",
    "positiiv pozitif pozitiv pozytyw 陽性 阳性",
)
NEGATIVE = Meaning("discarded descartados", "negativ negatif negatief negatiiv negatyw отрицат 陰性 阴性")
SUBSET = Meaning(
    "severe grave graves schwere icu previous prior anterior precedent precedente vorjahr vorwoche",
    "imported importad importat importes importiert hospitali ospedalizz ricoverat 境外 输入 輸入 重症 入院 前年 去年",
)
LOCAL = Meaning(
    "local locals locally locale locales locali locais locaux lokal lokale domestic indigenous",
    "autochthon autochton autocton 本土 本地 国内 국내",
)
IMPORTED = Meaning(
    "import imports imported importation importations importado importados importati importes impor overseas abroad",
    "importiert travelassociated travel-associated travelrelated travel-related 境外 输入 輸入 해외유입",
)
NOT_ILLNESS = Meaning(
    "discharge discharged outcome exit recovery death died birth born dob birthdate nacimiento nascimento naissance "
    "nascita lahir",
    "geburt geboorte рожден 出生 生年月日 생년월일",
)
ONSET = Meaning("onset symptom symptoms rash erkrankungsbeginn sintomas sintomi symptomes exantema eruption")
DELAY = Meaning("delay delays lag verzug meldeverzug retard retraso atraso")
REPORT = Meaning("report reported reporting notification notified meldung meldedatum notificacao notificacion received")
RELEASE = Meaning(
    "release released vintage issue issued version asof published publication snapshot datenstand", "as_of as-of"
)
NEW = Meaning("new daily weekly nuovi baru harian neu neue nouveaux nuevos novos nieuwe новые", "新規 新增 신규")
CUMULATIVE = Meaning("cum ytd acum", "cumul kumul acumul accumul 累計 累计 累積 누적 нарастающ")
TOTAL = Meaning("total totale totali totales totaal gesamt всего", "合計 合计 総数 總")
RATE = Meaning(
    "rate rates ratio tasa taxa taux tasso incidencia incidenza incidentie", "inzidenz заболеваемость 率 当たり 율 률"
)
INCIDENCE = Meaning("incidence inc")  # a count to modellers, and a rate to many agencies
PERCENT = Meaning(
    "percent percentage pct perc proportion prop share positivity prozent anteil porcentaje porcentagem percentual "
    "pourcentage percentuale proporcion proporcao positividad positividade positivite persen pozitiflik andel",
    "% ％ positivenrate 陽性率 阳性率",
)
DERIVED = Meaning(
    "smoothed average avg mean median ma lower upper low up lo hi min max lcl ucl ci ic ug og variazione change "
    "expected threshold baseline"
)
POPULATION = Meaning(
    "population pop penduduk populasi einwohner bevolkerung popolazione poblacion populacao habitantes inwoners "
    "население 人口 인구"
)
AGE = Meaning(
    "age ages umur usia alter edad idade eta leeftijd wiek vek ika yas возраст",
    "altersgruppe agegroup 年齢 年齡 年龄 연령",
)
SEX = Meaning(
    "sex gender sexo sexe sesso geschlecht geslacht kelamin пол male female males females men women "
    "masculino feminino femenino hombres mujeres hommes femmes mannlich weiblich maschi femmine",
    "性別 性别 성별",
)
PERSON = Meaning("id case patient person age umur usia edad idade eta alter")
IDENTIFIER = Meaning("id uid uuid identifier caseid")
CODE = Meaning("code cod codigo codice kode fips lat latitude lon long lng longitude", "コード 代碼 代码 код")
PLACE = Meaning(
    "country countries countryname state county region province city district location area territory municipality "
    "geo nation prefecture iso fips land bundesland landkreis kreis kanton pays departement ville pais provincia "
    "departamento estado municipio comuna uf ciudad cidade regiao regione comune provincie gemeente provinsi "
    "kabupaten kota страна регион",
    "都道府県 縣市 省 地区 地域 지역 시도",
)
_PRESENT = Meaning("current currently active occupancy occupied census prevalence inpatients attualmente aktif dirawat")
_WARD = Meaning("hospital hospitals icu bed beds isolation quarantine")
_PER = {
    1_000_000: r"million|millon|milhao|1[.,]?000[.,]?000|百万",
    100_000: r"100[.,]?000|100k|100mil|100тыс|1e5|(10|十)[万萬]|10만|lakh",
    10_000: r"10[.,]?000|10k|10mil|10тыс|[1每][万萬]",
    1_000: r"1[.,]?000|thousand",
}


def names_a_level(name: str) -> bool:
    """Whether a column seems to hold how many there are on each date, and not how many are new."""
    is_present = _PRESENT.within(name) and not WEEK.within(name)
    return not NEW.within(name) and (is_present or ("in" in words(name) and _WARD.within(name)))


def names_cases(name: str) -> bool:
    return CASES.within(name) and not DEATHS.within(name)


def names_admissions(name: str) -> bool:
    return ADMISSIONS.within(name) and not (CASES.within(name) or DEATHS.within(name) or names_a_level(name))


def rate_base(name: str) -> int | None:
    """The 100,000 in "cases per 100,000"."""
    return next(
        (size for size, form in _PER.items() if re.search(rf"(?<!\d)({folded(form)})(?!\d)", folded(name))), None
    )


def names_a_window(name: str) -> bool:
    """Whether each value seems to cover the last several days, so that neighbouring ones count the same people."""
    return (
        re.search(r"(?<![\d-])(7|14|21|28|30)[ _-]?(d\b|day|tage|dias|días|jours|giorni|dagen|日間)", name.casefold())
        is not None
    )
