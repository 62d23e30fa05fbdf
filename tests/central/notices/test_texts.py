from datetime import UTC, datetime

from central.notices import events
from central.notices.texts import Wording, texts_in

NOON = datetime(2027, 3, 16, 11, tzinfo=UTC)


def test_every_event_has_a_text_and_every_text_an_event():
    assert {event.__name__ for event in events.Event.__subclasses__()} == texts_in("en").keys() - {"more", "words"}


def test_another_language_needs_only_other_texts():
    german = {
        "more": "und {count} weitere",
        "DemandUnmet": "Es fehlt: {lacks:1*; }",
        "Lacking": "{amount:.1f} {unit} an {component} ({spans:9*, })",
        "Span": "{start} bis {end} Uhr",
    }
    lack = events.Lacking("Kabel {0}", 2.54, "A", [events.Span(NOON, NOON.replace(hour=12))])
    text = Wording(german, "Europe/Berlin").text_of(events.DemandUnmet([lack] * 3))
    assert text == "Es fehlt: 2.5 A an Kabel {0} (12:00 bis 13:00 Uhr); und 2 weitere"


def test_a_users_text_is_not_taken_for_the_templates():
    event = events.OrdersRevised("{reason}|*", 2, False, "{seller:?x}")
    assert Wording(texts_in("en"), "UTC").text_of(event) == "2 quarter hour(s) of {reason}|* are at risk: {seller:?x}"
