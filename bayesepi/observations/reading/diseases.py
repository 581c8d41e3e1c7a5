"""The disease that a file names, and where it does so."""

import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from bayesepi.observations.reading.request import Request
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.cells import as_text
from bayesepi.observations.tables.layout import date_headings
from bayesepi.observations.tables.table import Table, each


class Disease(NamedTuple):
    """`streams` are those of its model in the catalogue. `spellings` is a pattern for text as `_plain` gives it."""

    label: str
    streams: tuple[str, ...]
    spellings: str


_CASES, _FATAL, _RESPIRATORY = ("cases",), ("cases", "deaths"), ("cases", "admissions", "deaths")
DISEASES = {
    "influenza": Disease(
        "influenza",
        _RESPIRATORY,
        r"influenza|flu|flu(view|net|sight|surv)|w?ili|ili(net|total)|gripp?e|gripp?a(l|le|ux)|griep|h ?1 ?n ?1|"
        r"h ?3 ?n ?2|грипп|流感|インフルエンザ|인플루엔자",
    ),
    "rsv": Disease("RSV", _RESPIRATORY, r"h?rsv|vrs|vsr|rs virus|syn[cz]ytial|sin[cs]i[ct]ial|rsウイルス"),
    "covid19": Disease(
        "COVID-19", _RESPIRATORY, r"co ?vid|sars ?co ?v ?2|n ?co ?v|corona( ?virus)?|新冠|新型コロナ|코로나"
    ),
    "measles": Disease(
        "measles", _CASES, r"measles|rougeole|masern|sarampion|sarampo|morbillo|mazelen|campak|корь|麻疹|麻しん|홍역"
    ),
    "ebola": Disease("Ebola", _FATAL, r"ebola( ?virus)?|evd|ebov|эбола|埃博拉|エボラ"),
    "mpox": Disease(
        "mpox", _CASES, r"m ?pox|monkey ?pox|mpxv?|affenpocken|variole du singe|viruela (del mono|simica)|猴痘"
    ),
    "cholera": Disease("cholera", _FATAL, r"cholerae?|colera|kolera|холера|霍乱|コレラ"),
    "dengue": Disease("dengue", _CASES, r"dengue|deng ?ai|denv|dhf|dbd|demam berdarah|денге|登革|デング"),
}
OTHER = "another disease"
# These have no model. They are looked for first, because some of their names hold that of a disease that has one.
_OTHERS = (
    r"para ?influenza|(ha?emophilus|h)( influenzae?| flu)|ha?emophilus|(avian|bird|stomach) (flu|influenza)|"
    r"(grippe|gripe|influenza) avia(ire|r|ria)|h ?[57] ?n ?\d|german measles|non ?(covid|influenza|flu)|"
    r"(seasonal|human|endemic|common|mers|syndrome) corona ?virus(es)?|mers|s?ari|zika|chikungunya|malaria|rubella|"
    r"mumps|pertussis|whooping cough|varicella|chicken ?pox|(noro|rota|rhino|adeno|entero|metapneumo)virus|hmpv|"
    r"keuchhusten|coqueluche|tos ferina|kinkhoest|roteln|windpocken|varicela|paludisme|smallpox|plague|"
    r"sars(?! ?co ?v ?2)|meningitis|scarlet fever|salmonell(a|osis)|shigell(a|osis)|west nile|"
    r"marburg (virus|disease)|lassa|yellow fever|typhoid|tuberculosis|hepatitis|diphtheria|polio|"
    r"[副禽]流感|[蕁荨]麻疹|(パラ|鳥)インフルエンザ|インフルエンザ菌"
)
_SPELLINGS = {OTHER: _OTHERS, **{name: disease.spellings for name, disease in DISEASES.items()}}
# Digits do not continue a word, as in flu2009, and nor do the letters of scripts without spaces.
_PATTERNS = {name: re.compile(rf"(?<![a-zа-я])(?:{own})(?![a-zа-я])") for name, own in _SPELLINGS.items()}


class Mention(NamedTuple):
    diseases: tuple[str, ...]
    place: str


def diseases_in(text: str) -> list[str]:
    """Keys of `DISEASES`, and `OTHER` for any disease without a model."""
    if text == "ARE":  # German for acute respiratory illness, and otherwise a common word
        return [OTHER]
    found, rest = [], _plain(text)
    for name, pattern in _PATTERNS.items():
        rest, count = pattern.subn(" ", rest)
        found += [name] * bool(count)
    return found


def _plain(text: str) -> str:
    """In lower case, without accents, and with one space between words, which capitals may part too."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    letters = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", parted))
    return re.sub(r"[\W_]+", " ", unicodedata.normalize("NFC", letters))


def named_diseases(file: str, table: Table, request: Request) -> Mention | None:
    """What the best evidence names. The closer a text is to the numbers that are read, the better it is."""
    title, name = [(table.title, "the title")], [(Path(file).name, "the file's name")]
    for texts in (_chosen(table, request), _throughout(table, request), title, name):
        found = [(disease, place) for text, place in texts for disease in diseases_in(text)]
        if diseases := tuple(dict.fromkeys(disease for disease, _ in found)):
            places = dict.fromkeys(next(place for own, place in found if own == disease) for disease in diseases)
            return Mention(diseases, " and ".join(places))
    return None


def _may_name_a_disease(column: str) -> bool:
    """There are places called Corona and Ili."""
    return not meanings.PLACE.within(column) and not meanings.CODE.within(column)


def _chosen(table: Table, request: Request) -> Iterator[tuple[str, str]]:
    for stream in request.streams:
        own = table.matches(stream.column)
        # Under a header of two rows, a column's full name has its group's too.
        for name in (stream.column or "", *(alias for alias, column in table.aliases.items() if column in own)):
            yield name, f"the column {name!r}"
    for where in (request.where, *(stream.where for stream in request.streams)):
        for name in filter(_may_name_a_disease, where):
            yield from ((text, f"the value {text!r} of {name!r}") for text in map(as_text, each(where[name])))


def _throughout(table: Table, request: Request) -> Iterator[tuple[str, str]]:
    """The values of columns that name a disease on most of the rows that are read, unlike a column of remarks."""
    rows, headings = table.where(request.where).where(request.streams[0].where), set(date_headings(table.names))
    for name in rows.names:
        if name not in headings and _may_name_a_disease(name) and any(map(diseases_in, rows.sample(name)[:5])):
            column = rows.column(name)
            if column.spread([bool(diseases_in(text)) for text in column.texts]).mean() > 0.5:
                yield from ((text, f"the value {text!r} of {name!r}") for text in column.texts)
