"""Normalising Unicode text, and the keywords of headers and notes in several languages."""

import re
import unicodedata
from functools import lru_cache

_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_DASHES = re.compile("[\u2010-\u2015\u2212]")
_STARTS = (
    "start starts starting begin begins beginning beginn anfang aanvang debut début inicio início "
    "inizio comienzo början starttid alku początek poczatek začátek zacatek kezdete начало начала"
)
_ENDS = (
    "end ending ended ends ende endet enden einde eind eindigt fin fine fim final término termino "
    "slut slutt slutet slutten loppu päättyy koniec końca konec konce vége sfârșit bitiş конец "
    "конца окончание окончания кінець τέλος hourending"
)
_WORDS = {
    "start": f"{_STARTS} from von ab desde van fra från od dalle",
    "end": f"{_ENDS} to until till bis hasta tot til até jusqu alle he eop",
    # For sentences, in which "to" and "from" are too common to count.
    "beginning": _STARTS,
    "ending": _ENDS,
    "earlier": "preceding previous preceeding trailing vorangegangenen vorangegangene "
    "vorhergehenden zurückliegenden précédente précédant précédentes anterior precedente "
    "voorafgaande",
    "issue": "publish published publication created creation updated update issue issued modified "
    "lastchanged run revision retrieved exported",
    "export": "publish published created creation updated update issued modified retrieved export "
    "exported generated downloaded download printed extracted accessed erstellt exportiert "
    "abgerufen stand généré créé exporté generado",
    "time": "time timestamp datetime date datum zeit zeitstempel epoch unix ts t tid tijd fecha "
    "data utc start day tag",
    "stamp": "timestamp timestamps stamp stamps stamped label labels labelled labeled convention "
    "zeitstempel zeitangabe zeitangaben horodatage horodatages horodate tijdstempel tijdstempels "
    "tidsstempel tidsstämpel marca marcas timestamping",
    "times": "time times hour hours date dates datetime clock zeit zeiten uhrzeit uhrzeiten heure "
    "heures hora horas ora orario orari tijd tijden tid tider czas aika время",
    "interval": "interval intervals period periods hour hours step steps timestep minutes "
    "quarter slot intervall intervalls intervalle intervallo intervalo periode période periodo "
    "período zeitraum zeitraums stunde viertelstunde heure hora ora uur kwartier pas okresu "
    "intervallet perioden интервала периода",
    "each": "each every values value data readings averages refer refers mark marks denote denotes "
    "indicate indicates jedes jeder jeweils werte chaque valeurs cada valores ogni valori elk elke",
    "year": "year yr yyyy jahr année annee año ano anno jaar år rok 年",
    "month": "month mo mm mon monat mois mes mês mese maand måned månad 月",
    "day": "day dy dd tag jour día dia giorno dag 日",
    # What a row of a matrix may be called.
    "day name": "day d tag jour dag date scenario sample run episode week weekday weekend workday "
    "holiday typical winter spring summer autumn fall monday tuesday wednesday thursday friday "
    "saturday sunday mon tue wed thu fri sat sun montag dienstag mittwoch donnerstag freitag "
    "samstag sonntag mo di mi do fr sa so lundi mardi mercredi jeudi vendredi samedi dimanche "
    "january february march april may june july august september october november december jan "
    "feb mar apr jun jul aug sep oct nov dec",
    "hour": "hour hours hr hh he h hourending stunde heure hora ora uur godzina hodina tunti timme",
    "minute": "minute minutes min mi minuto minuut",
    "period": "period periode période periodo período sp interval intervall quarter qh slot block "
    "position isp ptu mtu step viertelstunde",
    "clock": "time uhrzeit zeit tid tijd hhmm",
    "local": "local lokal lokale locale lokaal ortszeit lokalzeit localtime site",
    "unit": "unit units uom einheit einheiten maßeinheit unité unités unite unidad unidades unità "
    "unita unidade eenheid enhet enhed yksikkö jednostka jednotka единица единицы",
    "currency": "currency währung devise moneda valuta",
    "power": "power p load output demand consumption generation production pv solar heat leistung "
    "puissance potencia potenza vermogen effekt ac dc "
    "last verbrauch energy energie énergie energía e q",
}
_KINDS = {kind: set(words.casefold().split()) for kind, words in _WORDS.items()}
_SPAN = (
    r"(?:interval+e?|period(?:en?)?|zeit(?:raum|punkt|stempel)?|time(?:stamp)?|date|datum|hour"
    r"|stunden|tijd|tid(?:punkt)?|aika|stamp|slot|block|mess(?:ung)?|liefer(?:ung)?|ablese|utc)"
)


def plain(text: str) -> str:
    """Replace Unicode digits, spaces and minus signs with ASCII ones."""
    if text.isascii():
        return text
    return _DASHES.sub("-", _INVISIBLE.sub("", unicodedata.normalize("NFKC", text)))


def folded(text: str) -> str:
    """Normalise case and spacing, for comparing names."""
    return " ".join(plain(text).casefold().split())


def _compound(word: str, script: str) -> str:
    """A pattern for compounds such as Intervallende, and for scripts without spaces."""
    return rf"{_SPAN}s?(?:{word})(?:\b|{_SPAN})|\b(?:{word})s?(?:of)?{_SPAN}|{script}"


_START = _compound("start(?:ing)?|beginn?(?:ing)?|anfang|aanvang|alku", "開始|开始|起始|시작")
_END = _compound("end(?:e|ing)?|einde?|slutt?|loppu|schluss", "終了|结束|結束|截止|终止|종료")
_WITHIN = {
    "start": _START,
    "beginning": _START,
    "end": _END,
    "ending": _END,
    "stamp": "時刻|时间戳|时刻|タイムスタンプ|타임스탬프|시각|метк",
    "times": "時間|时间|日時|시간",
    "interval": rf"{_SPAN}s?end|interval|(?:mess|abrechnungs)periode|区間|区间|时段|間隔|구간",
    "unit": "単位|单位|單位|단위|ед\\. ?изм",
}
SUMMARY = re.compile(
    r"\b(sub)?totale?s?\b|\bsum(me|a)?\b|\bmean\b|\baverage\b|\bavg\b|\bm(in|ax)(imum)?\b|gesamt"
    r"|mittel|durchschnitt|moyenne",
    re.IGNORECASE,
)


@lru_cache(maxsize=4096)
def _spaced(name: str) -> str:
    text = folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).replace("time stamp", "timestamp")
    return " ".join(re.findall(r"[^\W\d_]+", text))


def has_keyword(name: str, kind: str) -> bool:
    """Whether a name or a sentence holds a word of this kind, such as "end"."""
    text = _spaced(name)
    within = kind in _WITHIN and re.search(_WITHIN[kind], text)
    return bool(within) or not _KINDS[kind].isdisjoint(text.split())


def marks_end(name: str) -> bool:
    """Whether a column's name says that its stamps end their intervals."""
    return has_keyword(name, "end") and not has_keyword(name, "start")
