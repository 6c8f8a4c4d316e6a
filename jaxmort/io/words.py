"""The words for sexes, measures, keys and ages in the main European languages.

Each is a regular expression for text that `fold` has put in lower case and stripped of accents.
"""

import unicodedata
from typing import NamedTuple

SEXES = {
    "female": "f|females?|fem|fmle|wom[ae]n|w|girls?|femmes?|feminin[oa]?|femenin[oa]|mujer(es)?"
    "|frau(en)?|weiblich|femmin(a|e|ile)|donn[ae]|mulher(es)?|vrouw(en|elijk)?|kvinn(a|e|or|er)"
    "|kvinder?|nai(nen|set)|kobiet[ay]|zen[ay]",
    "male": "m|males?|mle|m[ae]n|boys?|hommes?|masculin[oa]?|hombres?|varon(es)?|mann|mae?nner"
    "|mae?nnlich|maschi(o|le)?|uom(o|ini)|home(m|ns)|manne(n|lijk)|menn|m[aæ]nd|mie(s|het)"
    "|mezczyz(na|ni)|muzi?",
    "total": "both[ _]sexes|all (sexes|persons)|ambos (l?os )?sexos|(les )?deux sexes"
    "|beide geschlechter|t|b|total[set]?|both|btsx|all|persons|ensemble|insgesamt|gesamt|zusammen"
    "|totaal|i alt|yhteensa|ogolem|celkem",
}

MONTHS = (
    *("jan(uary?|v|vier|uari)?|ene(ro)?|gen(naio)?", "feb(ruary?|ruari|rero|braio)?|fev(r|rier)?"),
    *("mar(ch|s|z|zo)?|maerz|mrz|maart|mrt", "apr(il|ile)?|avr(il)?|abr(il)?"),
    *("ma[yij]|mayo|mei|mag(gio)?", "jun(e|i|io)?|juin|giu(gno)?"),
    *("jul(y|i|io)?|juil(let)?|lug(lio)?", "aug(ust|ustus|usti)?|aout|ago(sto)?"),
    *("sep(t|tember|tembre|tiembre)?|set(tembre)?", "o[ck]t(ober|obre|ubre)?|ott(obre)?"),
    *("nov(ember|embre|iembre)?", "de[cz](ember|embre)?|dic(i?embre)?"),
)


class Words(NamedTuple):
    english: str  # in a heading or a title
    short: str = ""  # in a heading only
    foreign: str = ""


#: In a title the earlier phrases are looked for first: "death rates" is not "deaths".
MEASURE_WORDS = {
    "ex": Words(
        "life expectanc(y|ies)|expectation of life",
        "lifexp",
        "esperance de vie|(durchschnittl(iche)? |fernere )?lebenserwartung|esperan[zc]a de vida"
        "|speranza di vita|levensverwachting|(aterstaende )?medellivslangd|middellevetid",
    ),
    "probability": Words(
        "(death |mortality )?probabilit(y|ies)( of (death|dying))?|n?qx",
        "prob|(death|mortality) prob|prob death",
        "quotients? de mortalite|probabilites? de deces|sterbewahrscheinlichkeit(en)?"
        "|riesgos? de muerte|probabilidad(es)? de (muerte|morir|fallecimiento)"
        "|probabilita di morte|probabilidades? de morte|quocientes? de mortalidade"
        "|sterftekans(en)?|dodsrisk(er)?|dødssan[nd]synligh?e[dt]|prawdopodobienstwo zgonu",
    ),
    "rate": Words(
        "((central|age specific) )?((death|mortality) )?rates?|n?mx",
        "asdr|asmr",
        "taux de (mortalite|deces)|sterbe(raten?|ziffern?)|mortalitae?tsraten?"
        "|tasas? (especificas? )?de mortalidad|tass[oi] di mortalita|taxas? de mortalidade"
        "|sterftecijfers?|dodstal|wspolczynnik zgonow",
    ),
    "ax": Words("", "", "promedio de anos vividos el ultimo ano de vida"),
    "dx": Words("", "number (of people )?dying", "defunciones teoricas"),
    "Lx": Words("", "py lived", "poblacion estacionaria|anni vissuti|person years lived"),
    "Tx": Words("", "tot py lived", "tiempo por vivir|total (number of )?person years lived"),
    "deaths": Words(
        "deaths",
        "death|(n|no|num|number|total|observed|actual) (of )?deaths|deaths? counts?|dths?",
        "(nombre de )?deces|defunciones|fallecidos|muertes|sterbefae?lle|todesfae?lle|gestorbene"
        "|decessi|morti|obitos|overledenen|sterfgevallen|doda|døde|zgony|zemreli",
    ),
    "exposure": Words(
        "exposures?|person years",
        "expos?|(central|total)? (exposures?|exposed) (to risk)?|etr|pyrs|pyears|exposure years"
        "|(person|life) (years?|yrs) (at risk|of exposure)?",
        "expositions?( au risque)?|personnes annees|personenjahre|exposicion( al riesgo)?"
        "|esposizione|esposti( al rischio)?|exposicao|persoonsjaren|risktid",
    ),
    "population": Words(
        "pop(ulation)?",
        "popn|(total|midyear|mean|average) pop(ulation)?"
        "|population (size|count|at risk|estimates?)",
        "population moyenne|(durchschnitts|durchschnittliche |mittlere )?bevoe?lkerung(sstand)?"
        "|poblacion|popolazione|populacao|bevolking|(medel)?folkmangd|befolkning|ludnosc",
    ),
    "survivors": Words(
        "survivors",
        "survivorship|number (surviving|of survivors|of lives)",
        "survivants|ue?berlebende|supervivientes|sopravviventi|sobreviventes|overlevenden?"
        "|kvarlevande",
    ),
}
#: The other columns that are no keys.
LAYOUT_WORDS = {
    "age": Words(
        "ages|age (years?|yrs|in years|x|start|from|lower|last birthday)"
        "|(start|exact|attained) age",
        foreign="(vollendetes |lebens)?alter( in jahren| x)?|altersjahre?|altersgruppen?"
        "|(grupos? (quinquenal(es)? )?de )?edad(es)?( simple)?|(classe di )?eta|idade|grupo etario"
        "|(groupe|classe|tranche) d ages?|age revolu|leeftijd|alder|wiek|vek",
    ),
    "width": Words("(age|interval|group|age group) (width|span|length)|ageint"),
    "open": Words("open (interval|ended|age group)"),
    "value": Words("values?|obs value", foreign="valeur|wert|anzahl|valor|valore|waarde"),
}
KEY_WORDS = {
    "sex": Words(
        "sex|gender", foreign="sexe|geschlecht|sexo|sesso|geslacht|k[oø]n|kjønn|plec|pohlavi"
    ),
    "year": Words("year", foreign="period[eo]?|annee|jahr|zeit|ann?o|jaar|ar|rok"),
    "country": Words("country", foreign="country code|pays|pais|paese|staat"),
}
#: Headings of a column whose labels say what each row measures.
INDICATOR = (
    "(indicator|measure|function|statistic)s?( name)?|indicateurs?|indikator(en)?|kennzahl"
    "|funciones|indicador(es)?|indicatore|funzioni( biometriche)?|gho"
)
UNIT = "units?( of measure)?|unite|(mass)?einheit|unidad(es)?|unita"
#: The chance of surviving an interval, which only repeats that of dying in it.
SURVIVAL = (
    "n?px|probsurv|survival probability|probability of surviving|ue?berlebenswahrscheinlichkeit"
    "|probabilidad de supervivencia|probabilite de survie"
)
#: What may follow a measure's name and add nothing to it.
AT_AGE_X = (
    "(survivants )?a l age x|at (exact )?age x|between (exact )?ages? x (and|to) x [1n]"
    "|im alter x|vom alter x bis x 1|a la edad x"
)

PER = "per|pour|por|pro|je"
PER_WORDS = {
    "%|percent|per cent|prozent|pour cent|por ciento": 1e2,
    "per[ _]100k": 1e5,
    "per million": 1e6,
    "‰|per (mille|thousand)|pour mille|(tanto )?por mil|promille|je tausend": 1e3,
}
THOUSANDS = "thousands|in tausend|(en )?milliers|en miles|(in )?migliaia|(em )?milhares"
PEOPLE = "population|persons?([- ]years)?|people|einwohner|habitante?s|abitanti"

YEARS_OLD = "years?|yrs?|y|old|of age|aged?|ages|ans?|jahren?|jahr|anos?|ann[oi]|jaar|ar|lata?"
AND = "and|or|&|et|ou|und|oder|e|o|of|en|och|og|eller|i"
UPWARDS = (
    "over|older|above|more|up|upwards?|plus|mehr|ae?lter|mas|mais|piu|oltre|ouder|meer|aldre|wiecej"
)
BELOW = "under|less than|below|unter|moins d[e']|meno(s|res)? d[ei]|menor de|jonger dan"
FROM = "from|de|von|da|van"
TO = "to|t|bis|a"
ALL_AGES = (
    "(grand |sub-?)?total[set]?( all| edades)?:?|all|tot|sum|summe|overall|insgesamt|gesamt"
    "|zusammen|ensemble|tous( les)?|todas las edades|totaal|ogolem"
)
UNKNOWN_AGE = (
    "unk|unknown|ns|(not |un)(stated|known|specified|reported|recorded)|(alter )?unbekannt"
    "|ohne angabe|inconnu|non (declare|precise|indicat[ao])|no consta|(edad )?desconocid[ao]"
    "|ignot[ao]|ignorad[ao]|desconhecid[ao]|onbekend|okand|ukjent|uoplyst"
)


def fold(text: str) -> str:
    """Text in lower case and without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(char for char in letters if not unicodedata.combining(char))
