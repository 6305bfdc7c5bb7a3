"""The rules of a submission, as a provider meets them."""

import datetime as dt
import hashlib
import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pytest

from lfm.errors import InputRejected
from lfm.inputs.area import read_area
from lfm.store import Store
from lfm.store.journal import GateClosed
from lfm.workday.desk import Desk, DeskUnavailable
from tests.cases.market import REGISTER, RESOURCES, market, on_eve, write_market
from tests.inputs import town

OFFERS = "hour,bus,p_max_kw,price_eur_per_mwh\n"
ROWS = [{"hour": 18, "bus": 3, "p_max_kw": 40.5, "price_eur_per_mwh": 60}]
# None of these may have a say in how a submission is read.
DSO_HABITS = (
    '[files]\ndecimal = ","\ntimezone = "UTC"\ncount_from = 1\non_question = "warn"\n'
    '[files.offers]\nhours = "clock"\nunits = {p_max = "MW"}\n'
)


@pytest.fixture(scope="module")
def area(tmp_path_factory):
    return market(tmp_path_factory.mktemp("area"), '"portal"', DSO_HABITS, resources=RESOURCES, load_p=None)


@pytest.fixture
def desk(area, tmp_path):
    return Desk(Store(tmp_path / "home"), area)


def submit(desk, content, kind="offers", provider="Mill", date=town.DATE, at="10:00"):
    content = content.encode() if isinstance(content, str) else content
    return desk.submit(provider, date, kind, content, "mine", on_eve(at, date))


def refusal(*arguments, **options):
    with pytest.raises(InputRejected) as rejected:
        submit(*arguments, **options)
    return "\n".join(map(str, rejected.value.problems))


def workbook(*rows):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        f"{OFFERS}18,3,40.5,60\n",
        "Offers\r\nTime;Provider;Bus;P max [MW];Price [EUR/MWh]\r\n08.07.2026 18:00;Mill;Street;0,0405;60\r\n",
        "time,provider,trafo,p_max_kw,price_eur_per_mwh\n2026-07-08T16:00Z,,Kiosk,40.5,60\n".encode("utf-16"),
        json.dumps(ROWS),
        json.dumps({"offers": ROWS}).encode("utf-16"),
        json.dumps({"timezone": "UTC", "bus": 3, "rows": [{"time": "16:00", "p_max_kw": "40.5", "price": 60}]}),
        workbook(list(ROWS[0]), list(ROWS[0].values())),
    ],
    ids=["csv", "german", "utc", "json", "json-object", "json-common", "xlsx"],
)
def test_every_form_gives_the_same_offer(desk, content):
    taken = submit(desk, content)
    (offer,) = taken.table.itertuples()
    assert (offer.provider, offer.step, offer.bus, offer.p_max_kw, offer.price_eur_per_mwh) == ("Mill", 18, 3, 40.5, 60)
    assert offer.time.isoformat() == "2026-07-08T18:00:00+02:00"
    assert desk.standing("Mill", town.DATE, "offers").table.equals(taken.table)


def test_the_table_that_is_given_back_can_be_submitted_again(desk):
    first = submit(desk, f"{OFFERS}18,3,40.5,60\n19,2,10,70\n").table
    assert submit(desk, first.to_csv(index=False)).table.equals(first)


def test_the_last_sound_table_stands_until_it_is_withdrawn(desk):
    submit(desk, f"{OFFERS}17,3,10,60\n")
    second = f"{OFFERS}18,3,20,60\n"
    assert submit(desk, second, at="10:01").receipt.sha256 == hashlib.sha256(second.encode()).hexdigest()
    said = refusal(desk, f"{OFFERS}17,3,10,60\n18,3,x,60\n19,3,101,60\n", at="10:02")
    assert "row 3, column p_max_kw" in said
    assert "row 4, column p_max_kw" in said
    assert desk.standing("Mill", town.DATE, "offers").table["p_max_kw"].tolist() == [20]
    desk.withdraw("Mill", town.DATE, "offers", on_eve("10:03"))
    assert desk.standing("Mill", town.DATE, "offers") is None


def test_nothing_is_taken_from_the_gate_on_or_far_ahead(desk):
    submit(desk, OFFERS, at="13:59:59")
    with pytest.raises(GateClosed, match="closed on 2026-07-07 at 14:00 CEST"):
        submit(desk, "not even a table", at="14:00")
    with pytest.raises(GateClosed):
        desk.withdraw("Mill", town.DATE, "offers", on_eve("14:00"))
    with pytest.raises(GateClosed):
        desk.withdraw("Mill", dt.date.min, "offers", on_eve("10:00"))
    desk.withdraw("Mill", town.DATE + dt.timedelta(30), "offers", on_eve("10:00"))
    with pytest.raises(InputRejected, match="31 days"):
        desk.withdraw("Mill", town.DATE + dt.timedelta(31), "offers", on_eve("10:00"))


@pytest.mark.parametrize(
    ("kind", "table", "real", "made_up"),
    [
        ("offers", "hour,provider,bus,p_max_kw,price\n18,{},3,10,60\n", "Battery", "Batterie"),
        ("offers", "hour,bus,p_max_kw,price\n18,{},10,60\n", "1", "7"),
        ("offers", "hour,bus,p_max_kw,price\n18,{},10,60\n", "Town", "Port"),
        ("offers", "hour,trafo,p_max_kw,price\n18,{},10,60\n", "Primary", "Tertiary"),
        ("resources", "provider,initial_kwh\n{},10\n", "Battery", "Batterie"),
        ("baseline", "hour,provider,baseline_kw\n18,{},10\n", "Battery", "Batterie"),
        ("baseline", "hour,bus,baseline_kw\n18,{},10\n", "Town", "Port"),
    ],
)
def test_what_exists_is_refused_in_the_words_for_what_does_not(desk, kind, table, real, made_up):
    said, invented = (refusal(desk, table.format(name), kind).replace(f"'{name}'", "") for name in (real, made_up))
    assert said == invented


def test_no_rating_and_no_other_name_is_given_away(desk):
    assert "kVA" not in (said := refusal(desk, f"{OFFERS}18,3,90000,60\n"))
    assert "above the 100 kW of `up`" in said
    assert "Battery" not in refusal(desk, f"{OFFERS}18,3,10,60\n", provider="Batterie")
    assert desk.registration("Mill", town.DATE).to_numpy().tolist() == [
        [2, 40, 0, "nomination"],
        [3, 100, 50, "nomination"],
    ]
    assert desk.registration("Batterie", town.DATE).empty


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        ("hour,bus,power,price\n18,3,10,60\n", "call it `p_max_kw`"),
        ("hour;bus;p_max_kw;price\n18;3;10;1.200\n", "without thousands separators"),
        ("hour,bus,p_max_kw,price,way\n18,3,10,60,down\n", "call it `direction`"),
        ("hour,bus,p_max_kw,price,direction\n18,3,10,60,hoch\n", "`up` (less consumption)"),
        ("hour,bus,p_max_kw,price\n23,3,10,60\n24,3,10,60\n", "`start` and `end`"),
        ("time (EST),bus,p_max_kw,price\n18:00,3,10,60\n", "`start` and `end`"),
        ("time,duration,bus,p_max_kw,price\n18:00,15,3,10,60\n19:00,2,3,10,60\n", "duration_min"),
        ("hour,bus,p_max_kw,price [GBP/MWh]\n18,3,10,60\n", "price_eur_per_mwh"),
        ("hour,bus,bus index,p_max_kw,price\n18,3,3,10,60\n", "keep one"),
    ],
)
def test_a_question_is_refused_with_advice_that_a_provider_can_follow(desk, table, advice):
    assert advice in (said := refusal(desk, table))
    assert "files." not in said


def test_hours_after_the_clocks_change_need_timestamps(desk):
    assert "the clocks change" in refusal(desk, f"{OFFERS}18,3,10,60\n", date=town.AUTUMN)
    stamped = "time,bus,p_max_kw,price\n2026-10-25T18:00+01:00,3,10,60\n"
    assert submit(desk, stamped, date=town.AUTUMN).table["step"].tolist() == [19]


def test_rows_of_other_days_are_named(desk):
    taken = submit(desk, "time,bus,p_max_kw,price\n2026-07-08 18:00,3,10,60\n2026-07-09 18:00,3,10,60\n")
    assert [(found.severity, found.row) for found in taken.findings] == [("warning", 3)]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("[]", "no rows"),
        ('[{"hour": 18,}]', "damaged at line 1"),
        ('[{"hour": 18, "hour": 19}]', "'hour' twice"),
        ('[{"hour": [18]}]', "row 1, column hour"),
        ('[{"hour": 18}, 5]', "row 2: the row is not an object"),
        ('[{"block": "\\ud800"}]', "no character"),
        ('// today\n[{"hour": 18}]', "JSON has no comments"),
        ('{"a": [], "b": []}', "several lists"),
        ('{"a":' * 100_000, "nested too deeply"),
        (json.dumps([ROWS[0] | {"p_max_kw": True}]), "'true' is not a power"),
        (json.dumps([ROWS[0] | {"price_eur_per_mwh": float("nan")}]), "not a price"),
        (json.dumps({"direction": "down", "rows": [ROWS[0] | {"direction": "up"}]}), "keep one"),
        ("x" * 2_000_001, "limit of 2 MB"),
        (OFFERS + "18,3,0,60\n" * 10_000, "limit of 10,000 rows"),
        (json.dumps([{str(column): 1} for column in range(5_000)]), "limit of 100 columns"),
        ("start,end,bus,p_max_kw,price\n" + "00:00,24:00,3,0,60\n" * 500, "12,000 offers"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_no_table_or_too_large_is_refused(desk, content, words):
    assert words in refusal(desk, content)


def test_a_workbook_that_unpacks_to_too_much_is_not_opened(desk):
    buffer = io.BytesIO(workbook(list(ROWS[0])))
    with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 6_000_000)
    assert "unpacked, the file is larger than the limit of 5 MB" in refusal(desk, buffer.getvalue())


def test_a_battery_states_its_charge_over_the_operators_row(desk):
    (battery,) = submit(desk, '{"initial_kwh": 120}', "resources", "Battery").table.itertuples()
    assert (battery.capacity_kwh, battery.efficiency, battery.initial_kwh, battery.final_kwh) == (200, 0.9, 120, 120)
    (unmeasured,) = submit(desk, '{"initial_kwh": null, "final_kwh": 9}', "resources", "Battery").findings
    assert (unmeasured.column, "operator's 50 counts" in unmeasured.message) == ("initial_kwh", True)
    assert "above capacity_kwh" in refusal(desk, "initial_kwh\n201\n", "resources", "Battery")
    assert "needs capacity_kwh" in refusal(desk, "initial_kwh\n120\n", "resources", "Mill")
    other_kind = submit(desk, "kind,energy_kwh\nenergy,30\n", "resources", "Battery").table
    assert other_kind.to_dict("records") == [{"provider": "Battery", "kind": "energy", "energy_kwh": 30}]


def test_a_rebound_and_offers_at_two_buses_exclude_each_other_in_either_order(desk):
    two_buses, rebound = f"{OFFERS}18,3,10,60\n18,2,10,60\n", "payback_hours,rebound_kw\n3,20\n"
    submit(desk, two_buses)
    assert "rebound has no place" in refusal(desk, rebound, "resources")
    desk.withdraw("Mill", town.DATE, "offers", on_eve("10:01"))
    submit(desk, rebound, "resources")
    assert "rebound has no place" in refusal(desk, two_buses, at="10:02")


def test_a_baseline_says_when_it_does_not_count(desk):
    taken = submit(desk, "hour,baseline [MW]\n18,0.07\n", "baseline")
    assert taken.table[["step", "baseline_kw"]].to_numpy().tolist() == [[18, 70]]
    whole_day = "hour,baseline_kw\n" + "".join(f"{hour},70\n" for hour in range(24))
    assert submit(desk, whole_day, "baseline").findings == ()
    (gap,) = submit(desk, whole_day.replace("\n7,70", "\n7,n/a"), "baseline").findings
    assert "no baseline for 07:00" in gap.message
    (warning,) = submit(desk, whole_day, "baseline", "Battery").findings
    assert "does not count for payment" in warning.message


def test_the_register_is_followed_and_its_faults_are_not_shown(tmp_path):
    path = write_market(tmp_path)
    path.write_text(path.read_text().replace("providers.csv", "providers-{date}.csv"))
    register = (tmp_path / "providers.csv").rename(tmp_path / "providers-2026-07-01.csv")
    desk = Desk(Store(tmp_path / "home"), read_area(path))
    submit(desk, f"{OFFERS}18,3,90,60\n19,3,10,60\n")
    register.write_text(REGISTER.replace("Mill,3,100", "Mill,3,50"))
    standing = desk.standing("Mill", town.DATE, "offers")
    assert (standing.table["step"].tolist(), [found.row for found in standing.findings]) == ([19], [2])
    register.write_text(f"{REGISTER}Secret,99,1,1,zero\n")
    with pytest.raises(DeskUnavailable) as unavailable:
        submit(desk, OFFERS)
    assert "99" not in str(unavailable.value)


def test_threads_do_not_mix_up_their_tables(desk):
    def offer(kw):
        return submit(desk, f"{OFFERS}18,3,{kw},60\n", provider=("Mill", "Battery")[kw % 2]).table.iloc[0]

    with ThreadPoolExecutor(10) as pool:
        taken = [(row["provider"], row["p_max_kw"]) for row in pool.map(offer, range(1, 21))]
    assert taken == [(("Mill", "Battery")[kw % 2], kw) for kw in range(1, 21)]
