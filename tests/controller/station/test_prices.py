"""Files of prices, in the layouts in which they are downloaded."""

import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from openpyxl import Workbook

from controller.errors import InputError
from controller.review.prices import price_findings
from controller.station.load import load_station
from controller.station.market import PriceFormat
from controller.station.prices import parse_prices, with_prices
from tests.support.recording import utc
from tests.support.rig import example, written

MWH = 3.6e9
CET, HELSINKI = ZoneInfo("Europe/Brussels"), ZoneInfo("Europe/Helsinki")
NEW = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"\n'
OLD = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FR"\n'
PLAIN = "time,price (EUR/MWh)\n2025-05-07T00:00Z,40\n2025-05-07T01:00Z,-20\n"
T0 = utc("2025-05-07T00:00Z")


def read(text, **form):
    reading = parse_prices(text.encode(), "p", PriceFormat(**form), HELSINKI)
    return [(a, b, round(v * MWH, 6)) for a, b, v in reading.in_currency("EUR")]


def new_layout(rows):
    def stamp(time):
        local = datetime.fromtimestamp(time, CET)
        return f"{local:%d/%m/%Y %H:%M:%S}" + f" ({local:%Z})" * (1 <= local.hour <= 3)

    line = '"{} - {}","BZN|FI","Without Sequence","{}",""\n'
    return NEW + "".join(line.format(stamp(a), stamp(b), price) for a, b, price in rows)


def old_layout(rows):
    """It goes by the wall clock, with empty rows for the hour that spring skips."""
    text, last = OLD, None
    for start, end, price in rows:
        wall = datetime.fromtimestamp(start, CET).replace(tzinfo=UTC).timestamp()
        for at in [*range(int(last or wall), int(wall), int(end - start)), wall]:
            a, b = (datetime.fromtimestamp(t, UTC) for t in (at, at + end - start))
            cells = f'"{price}","EUR"' if at == wall else '"",""'
            text += f'"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}",{cells}\n'
        last = wall + end - start
    return text


@pytest.mark.parametrize("layout", [new_layout, old_layout])
@pytest.mark.parametrize("step", [900, 3600])
@pytest.mark.parametrize("day", ["2025-03-29", "2025-10-25", "2025-02-01"])
def test_entsoe_is_read_in_central_european_time_through_clock_changes(layout, step, day):
    start = utc(f"{day}T22:00Z")
    rows = [(start + n * step, start + (n + 1) * step, n - 5.5) for n in range(8 * 3600 // step)]
    assert read(layout(rows)) == rows


def test_entsoe_with_blanks_a_second_auction_and_several_areas():
    rows = [
        ("00:00", "01:00", "DE-LU", "Sequence Sequence 1", "10"),
        ("00:00", "00:15", "DE-LU", "Sequence Sequence 2", "99"),
        ("01:00", "02:00", "DE-LU", "Sequence Sequence 1", "n/e"),
        ("02:00", "02:15", "DE-LU", "Sequence Sequence 1", "30"),
        ("00:00", "01:00", "FI", "Without Sequence", "7"),
    ]
    line = '"07/05/2025 {}:00 - 07/05/2025 {}:00","BZN|{}","{}","{}",""\n'
    text = NEW.replace("CET/CEST", "UTC") + "".join(line.format(*row) for row in rows)
    assert read(text, column="de-lu") == [(T0, T0 + 3600, 10), (T0 + 7200, T0 + 8100, 30)]
    with pytest.raises(InputError, match="several areas"):
        read(text)


@pytest.mark.parametrize("key", ["multiIndexEntries", "multiAreaEntries"])
def test_nord_pool(key):
    entry = {"deliveryStart": "2025-05-07T00:00:00Z", "deliveryEnd": "2025-05-07T00:15:00Z"}
    document = {"currency": "EUR", key: [entry | {"entryPerArea": {"FI": -1.234, "SE3": 9}}]}
    assert read(json.dumps(document), column="fi") == [(T0, T0 + 900, -1.234)]
    with pytest.raises(InputError, match="several areas"):
        read(json.dumps(document))
    with pytest.raises(InputError, match='in "NOK", and the tariff in "EUR"'):
        read(json.dumps(document | {"currency": "NOK"}), column="FI")


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "Spot\n\nAika;Hinta (snt/kWh)\n2025-05-07 4:00;-2,0\n2025-05-07 3:00;4,0\n",
        "date,time,load,price_eur_kwh\n2025-05-07,03:00,1,0.04\n2025-05-07,04:00,2,-0.02",
        '{"unit": "ct/kWh", "prices": [{"time": 1746576000, "price": 4},'
        '{"time": "2025-05-07 04:00", "price": "-2"}]}',
    ],
)
def test_plain_tables_and_lists(text):
    assert read(text) == [(T0, T0 + 3600, 40), (T0 + 3600, T0 + 7200, -20)]


def test_a_hole_stays_a_hole_and_the_step_may_change():
    minutes = [0, 60, 120, 300, 360, 420, 435, 450, 465, 495, 510]
    text = "time,price (EUR/MWh)\n" + "".join(f"{T0 + 60 * m:.0f},1\n" for m in minutes)
    assert [(b - a) / 60 for a, b, _ in read(text)] == [60] * 5 + [15] * 6


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no prices"),
        ("time,price\n2025-05-07 00:00,4\n", "the unit is missing"),
        (PLAIN + "2025-05-07T01:00Z,5\n", "p:4: p:3 has another price"),
        (PLAIN + "2025-05-07T02:00Z,dear\n", "p:4: .*not a number"),
        (PLAIN + "2025-05-07T02:00Z,5-\n", "p:4: .*minus sign in front"),
        (PLAIN + "2025-05-07T02:00Z,1e30\n", "p:4: the price is over"),
        ('{"multiIndexEntries": [{"deliveryStart": "2025-', "cut short"),
        ("[" * 100_000, "broken"),
        ('[{"start": "soon", "price": 1, "unit": "EUR/MWh"}]', "entry 1: .*not a date"),
        ('{"unit": "EUR/MWh", "prices": [3, null]}', "no prices"),
        ("<html>502 Bad Gateway</html>", "web page"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_read_is_named(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def station(folder, **tariff):
    return load_station(written(example() | ({"tariff": tariff} if tariff else {}), folder))


def test_a_workbook_whose_headings_are_wrong_is_put_right_by_keys(tmp_path):
    book = Workbook()
    for row in ["Time stamp", "Price 1", "Price 2"], [None, "EUR/kWh", "EUR/kWh"]:
        book.active.append(row)
    for minute in "00", "15":
        book.active.append([datetime.fromisoformat(f"2025-05-07 03:{minute}"), 30.5, 7.5])
    book.save(tmp_path / "log.xlsx")

    def loaded(**keys):
        return station(tmp_path, price="0.1 EUR/kWh", day_ahead={"file": "log.xlsx"} | keys)

    assert 'both "Price 1" and "Price 2"' in next(price_findings(loaded())).text
    assert "cents" in [*price_findings(loaded(column="price 2"))][-1].text
    right = loaded(column="Price 2", unit="c/kWh")
    assert [finding.level for finding in price_findings(right)] == ["note"]
    assert right.tariff.at(T0 + 1799).value * MWH == pytest.approx(75)
    (tmp_path / "p.csv").write_text(PLAIN)
    assert with_prices(right, tmp_path / "p.csv").tariff.at(T0).value * MWH == pytest.approx(40)
    assert with_prices(right, tmp_path / "log.xlsx").tariff == right.tariff


def test_a_station_loads_without_its_file_and_says_so(tmp_path):
    tariff = station(tmp_path, price="0.1 EUR/kWh", day_ahead="p.csv").tariff
    assert "p.csv: no such file" in tariff.problem
    assert tariff.at(T0) == (0.1 / 3.6e6, True)


@pytest.mark.parametrize(
    ("tariff", "currency", "price"),
    [
        ({}, "EUR", 40),
        ({"price": "0.1 USD/kWh"}, "EUR", 40),
        ({"price": "10 ct/kWh"}, "ct", 4000),
        ({"price": "1 EUR/kWh", "day_ahead": {"file": "x", "adder": "5 EUR/MWh"}}, "EUR", 45),
        ({"price": "1 SEK/kWh", "day_ahead": {"file": "x", "exchange_rate": 11}}, "SEK", 440),
    ],
)
def test_a_files_prices_take_the_place_of_the_stations(tmp_path, tariff, currency, price):
    (tmp_path / "p.csv").write_text(PLAIN)
    found = with_prices(station(tmp_path, **tariff), tmp_path / "p.csv").tariff
    assert (found.currency, found.at(T0).value * MWH) == (currency, pytest.approx(price))
    assert (found.market_span, found.problem) == ((T0, T0 + 7200), "")
