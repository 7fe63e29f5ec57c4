import pytest

from tests.helpers import ROOT, reso

LOUCKS = """
time: {step: year, horizon: cyclic}
reservoirs: {dam: {capacity: 7.5, initial: 100%}}
inflows: {model: record, values: {dam: [1, 3, 3, 5, 8, 6, 7, 2, 1]}}
"""


@pytest.fixture
def ask(here):
    (here / "dam.yaml").write_text(LOUCKS)
    return lambda *words: reso("yield", "dam.yaml", *words)


def column(ran, key):
    return [answer[key] for answer in ran.json["answers"]]


def test_the_yield_of_a_storage(ask):
    assert column(ask("-r", "100%", "--repeat", "--json"), "yield") == pytest.approx([3.5])


def test_the_storage_for_each_yield(ask):
    targets = [word for target in (3.5, 3, 2, 1) for word in ("--target", target)]
    found = ask("-r", "1", "--repeat", "--json", *targets)
    assert column(found, "storage") == pytest.approx([7.5, 5, 2, 0], abs=1e-6)


def test_dead_storage_is_added(ask):
    words = ("-r", "1", "--repeat", "--target", 3, "--set", "reservoirs.dam.minimum=2", "--json")
    assert column(ask(*words), "storage") == pytest.approx([7])


def test_a_yield_that_lives_on_the_first_filling_is_pointed_out(ask):
    found = ask("-r", "100%")
    assert "4.83333" in found.out
    assert "add --repeat" in found.err


def test_other_demands_keep_their_amounts(ask):
    demands = "demands={farm: {from: dam, amount: 1}, town: {from: dam, amount: 1}}"
    found = ask("-r", "1", "--repeat", "--set", demands, "--demand", "town", "--json")
    assert column(found, "yield") == pytest.approx([2.5])


def test_the_two_questions_invert_each_other():
    words = ("yield", ROOT / "problems" / "twin-yield.yaml", "--json")
    words += ("--option", "years=200", "--option", "form=space")
    (first,) = reso(*words).json["answers"]
    assert first["checked_low"] < first["checked"] < first["checked_high"]
    (second,) = reso(*words, "--target", first["yield"], "--reservoir", "r2").json["answers"]
    assert second["capacities"] == pytest.approx({"r1": 150, "r2": 300}, rel=1e-4)


def test_a_rate_is_read_as_a_year_of_it(shared):
    found = reso("yield", shared / "examples" / "supply.yaml", "--target", "6000 cfs", "--json")
    assert column(found, "yield") == pytest.approx([6000 * 86_400 * 365.25 / 43_560_000])


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        (["--target", "9"], 3, "mean inflow of 4"),
        (["--target", "lots"], 2, "must be a number"),
        (["--target", "0"], 2, "above 0"),
        (["-r", "95"], 2, "at most 1"),
        (["--reservoir", "dam"], 2, "add --target"),
        (["--target", "2", "--reservoir", "dan"], 2, "did you mean 'dam'"),
        (["--target", "2", "--set", "reservoirs.dam.capacity=0"], 2, "no storage to resize"),
    ],
)
def test_a_bad_question_is_explained(ask, words, code, said):
    found = ask(*words)
    assert (found.code, said in found.err) == (code, True), found.err


@pytest.mark.parametrize(
    ("lake", "intake", "storage"),
    [("guide_curve: 80%", "", 10), ("initial: 100%", ", intake: lake, sill: 1.5", 9.5)],
)
def test_a_guide_curve_is_resized_with_the_lake_and_a_sill_stays(here, lake, intake, storage):
    """Two dry years of 4 need 8 of useful storage."""
    (here / "p.yaml").write_text(f"""
        time: {{step: year, horizon: cyclic}}
        reservoirs: {{lake: {{capacity: 3, {lake}}}}}
        demands: {{town: {{from: lake, amount: 1{intake}}}}}
        inflows: {{model: record, start: 2001-01-01, values: {{lake: [30, 0, 0, 30]}}}}
    """)
    found = reso("yield", "p.yaml", "-r", "100%", "--target", 4, "--json").json
    assert found["answers"][0]["storage"] == pytest.approx(storage, rel=1e-6)


def test_a_target_is_refused_if_its_losses_pass_the_inflow(here):
    (here / "p.yaml").write_text("""
        time: {step: year, horizon: cyclic}
        reservoirs: {lake: {capacity: 30}}
        demands: {town: {from: lake, amount: 1, loss: 20%}}
        inflows: {model: record, start: 2001-01-01, values: {lake: [100, 140]}}
    """)
    codes = [reso("yield", "p.yaml", "-r", "100%", "--target", aim).code for aim in (95, 97)]
    assert codes == [0, 3]
