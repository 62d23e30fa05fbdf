"""The columns of meter data, also under the titles that portals give them."""

# What one unit of each is in watts of feed-in.
SIGNED = {"power_kw": 1000, "energy_kwh": 4000}
DIRECTED = {"feed_in_kw": 1000, "consumption_kw": -1000, "feed_in_kwh": 4000, "consumption_kwh": -4000}
COLUMNS = ("offer", "time", "date", "start", "end", "substitute", *SIGNED, *DIRECTED)

_WORDS = {
    "consumption": ("consumption", "Verbrauch", "Bezug", "Netzbezug", "Stromverbrauch"),
    "feed_in": ("feed_in", "Einspeisung", "Netzeinspeisung"),
}
_WITHOUT_DIRECTION = ("Energiemenge", "Energie", "Leistung", "Menge", "Wert", "Messwert", "value")
_OTHER_UNITS = ("W", "Wh", "MW", "MWh")


def _titles(word: str, unit: str) -> tuple[str, str]:
    return f"{word} {unit}", f"{word} in {unit}"


ALIASES = {
    **dict.fromkeys(("Uhrzeit", "Zeit", "Zeitpunkt", "Zeitstempel", "timestamp"), "time"),
    **dict.fromkeys(("Datum von", "Uhrzeit von", "Zeit von", "von", "Beginn", "from"), "start"),
    **dict.fromkeys(("Datum bis", "Uhrzeit bis", "Zeit bis", "bis", "Ende", "to"), "end"),
    "Datum": "date",
    "Ersatzwert": "substitute",
    **{
        title: f"{direction}_{unit}"
        for direction, words in _WORDS.items()
        for word in words
        for unit in ("kw", "kwh")
        for title in _titles(word, unit)
    },
}


def _unclear() -> dict[str, str]:
    reasons = {}
    for name, words in (*_WORDS.items(), ("", ("power", "energy"))):
        kw, kwh = (f"{name}_kw", f"{name}_kwh") if name else SIGNED
        choice = f"name it {kw} for the quarter hour's mean power, or {kwh} for its energy"
        for word in words:
            reasons[word] = f"this could be kW or kWh; {choice}"
            for unit in _OTHER_UNITS:
                reasons |= dict.fromkeys(_titles(word, unit), f"{unit} is not read; convert the values, and {choice}")
    reasons |= dict.fromkeys(("power_kwh", "energy_kw"), reasons["power"])
    for word in _WITHOUT_DIRECTION:
        reasons[word] = "this gives neither unit nor direction; name it like consumption_kwh or feed_in_kw"
        for unit in ("kw", "kwh"):
            reason = f"this could be consumption or feed-in; name it consumption_{unit} or feed_in_{unit}"
            reasons |= dict.fromkeys(_titles(word, unit), reason)
    reading = "a meter's running total is not read; give each quarter hour's energy as consumption_kwh or feed_in_kwh"
    return reasons | dict.fromkeys(("Zählerstand", *_titles("Zählerstand", "kWh")), reading)


UNCLEAR = _unclear()
