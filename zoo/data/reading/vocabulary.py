"""Words that tell what a column is, in the form that `grid.folded` gives."""


def _words(listed: str) -> tuple[str, ...]:
    return tuple(word.strip() for word in listed.split(","))


YEAR = _words("year, yr, ano, anio, annee, anno, jahr, jaar")
MONTH = _words("month, mon, mes, mois, mese, monat, maand")
QUARTER = _words("quarter, qtr, trimestre, quartal, kwartaal")
DAY = _words("day, dia, jour, giorno, tag, dag")
DATE = frozenset(
    _words(
        "date, dates, time, time period, period, observation date, sasdate, ref date, data, fecha, datum, periodo, "
        "periode, zeit, datetime, timestamp, yyyymm, week"
    )
    + YEAR
    + MONTH
    + QUARTER
)
# Dates that describe a row, and are not its own.
ABOUT_DATES = _words("last update, last updated, updated, realtime start, realtime end, release date, vintage")
# In the order of preference. Beside one of these, a column named "unit" is a unit of measure.
UNIT = _words("ref area, geo, location, country code, iso3, iso3c, iso, countrycode, country, country name, pais, land")
# These may as well be a series, unless dates repeat.
LOOSE_UNIT = _words("economy, entity, region, state")
UNIT += _words("reference area, geo labels, geo codes") + LOOSE_UNIT
SERIES = _words("series code, series id, indicator code, series, series name, indicator, indicator name, variable")
# The words for a series' first date, and for its last.
SPAN = (r"\b(start|first|from|begin)", r"\b(end|last|to|until)\b")
VALUE = _words("obs value, value, valor, valeur, wert")
# Columns that comment on a value, and never tell two series apart.
COMMENT = r"flag|status|\bconf\b|comment|\bnotes?\b|footnote|decimals|last update|symbol|terminated"
TOTAL = frozenset(_words("total, totals, sum, summe, gesamt, average, mean, promedio, media, grand total, min, max"))

NO_NAME = "value"
FORMS = "Dates look like 2020, 2020Q1, 2020-01, 2020w1, 2020.25, Jan-20, 2020-01-31 or 31/01/2020."
