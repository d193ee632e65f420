"""The report as a browser shows it."""

import shutil
from dataclasses import replace

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest
from sklearn.tree import DecisionTreeRegressor

import pp_dopf as dopf
from pp_dopf.evaluation.findings import readable
from pp_dopf.report.page import report_html
from tests.nets import small_study

MARKUP = "<b>x</b>"


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("needs Chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture
def show(browser, tmp_path):
    """Opens HTML from a file, with every fold open. Any message or further request fails."""
    context, events = browser.new_context(offline=True), []
    path = tmp_path / "report.html"

    def opened(html):
        path.write_text(html, encoding="utf-8")
        page = context.new_page()
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(error.message))
        page.on("request", lambda request: events.append(request.url))
        page.goto(path.as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        return page

    yield opened
    context.close()
    assert {each for each in events if not each.startswith("data:")} == {path.as_uri()}


@pytest.fixture(scope="module")
def tuned_html(tuned):
    return report_html(tuned)


def sections(page):
    return page.eval_on_selector_all("section", "all => all.map(each => each.id)")


def test_the_verdict_and_the_table_come_first_and_it_fits_a_page(show, tuned, tuned_html):
    page = show(tuned_html)
    assert " ".join(sections(page)) == (
        "verdict comparison voltages power feeder setpoints information rules notes settings"
    )
    assert page.inner_text("#verdict.good p") == tuned.verdict
    cells = page.locator("#comparison .marked > *").all_inner_texts()
    assert cells == ["policies", *readable(tuned.table).loc["policies"]]
    ids = page.eval_on_selector_all("g[id]", "all => all.map(each => each.id)")
    assert len(ids) == len(set(ids))
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 680, "height": 900})  # A4 within its margins
    assert page.evaluate("document.documentElement.scrollWidth") == 680


def test_formulas_are_the_rules_and_p_values_stay_with_the_stepwise_fit(show, tuned, tuned_html):
    page = show(tuned_html)
    shown = page.locator(".formula").all_inner_texts()
    for formula, policy in zip(shown, tuned.policies.inverters, strict=True):
        expected = f"q_mvar = {policy.rules['q_mvar']}"
        plain = formula.replace("\N{MINUS SIGN}", "-")
        assert plain.translate({32: "", 42: ""}) == expected.translate({32: "", 42: ""})
    assert "before any tuning" in page.inner_text("#regression")
    page.eval_on_selector("#regression", "fit => fit.remove()")
    assert "p-value" not in page.inner_text("body")


def test_names_are_shown_as_text(show, unbalanced):
    settings = {**unbalanced.settings, "inputs": {"network": "caf\udce9.dss"}}
    page = show(report_html(replace(unbalanced, notes=(MARKUP,), settings=settings)))
    assert page.locator("b").count() == 0
    assert page.title().endswith(MARKUP)
    for place in ("h1", "#setpoints table", "#rules", "#regression", "#notes", "#settings"):
        assert MARKUP in page.inner_text(place), place
    for place in ("#feeder", "#setpoints", "#information"):
        drawn = " ".join(page.locator(f"{place} svg text").all_text_contents())
        assert MARKUP in drawn, place
        assert " $\\frac$" in f" {drawn}", place
    assert "Voltage by phase" in page.text_content("#voltages")


def test_links_and_broken_limits_are_shown(show, linked):
    page = show(report_html(linked))
    assert "did NOT hold" in page.inner_text("#verdict.bad")
    assert page.inner_text("#communication .marked th") == "1 link"
    assert "With a link down" in page.inner_text("#rules")
    assert "change of P" in page.text_content("#setpoints svg")


def test_an_evaluation_shows_its_reasons_and_stresses(show, evaluated):
    page = show(report_html(evaluated))
    assert page.locator("#verdict li").all_inner_texts() == list(evaluated.reasons)
    assert evaluated.reasons[0] not in page.inner_text("#verdict p")
    assert set(page.locator("#stress tbody th").all_inner_texts()) == set(evaluated.stress.index)
    assert "information" not in sections(page)


def test_a_retraining_shows_what_to_send(show, village, tuned):
    grown = dopf.add_pv(village, growth=0.3)
    result = dopf.retrain(grown.feeder, grown, tuned.policies)
    page = show(report_html(result))
    assert page.inner_text("#changes p").startswith("3 of 3 policies")
    assert page.locator("#changes tbody td.words").all_inner_texts() == ["rerated"] * 3


def test_notebook_views_escape_names(show, unbalanced):
    scenarios = unbalanced._comparison.scenarios
    noted = replace(unbalanced, notes=(MARKUP,))
    for result in (noted, dopf.solve_opf(scenarios.feeder, scenarios)):
        page = show(f'<meta charset="utf-8">{result._repr_html_()}')
        assert page.locator("b").count() == 0
        assert MARKUP in page.inner_text(".mathjax_ignore")
        assert page.locator("tbody tr").count() >= 9


def test_it_is_repeatable_and_apart_from_the_users_matplotlib(tuned, tuned_html):
    with mpl.rc_context({"text.usetex": True, "axes.facecolor": "black", "font.size": 30}):
        before = dict(mpl.rcParams.copy()), plt.get_fignums()
        assert report_html(tuned) == tuned_html
        assert (dict(mpl.rcParams.copy()), plt.get_fignums()) == before


def test_no_clock_limits_by_bus_an_opaque_rule_and_a_flow_that_fails():
    net, profiles = small_study(weeks=1)
    profiles = {key: table.reset_index(drop=True) for key, table in profiles.items()}
    profiles["load", "p_mw"].loc[35] = 5.0  # in a test block
    feeder = dopf.from_pandapower(net)
    scenarios = dopf.Scenarios.from_profiles(feeder, profiles)
    problem, tree = dopf.Problem(vm_max_pu={5: 1.06}), DecisionTreeRegressor(max_depth=2)
    with pytest.warns(dopf.DopfWarning, match="no clock"):
        result = dopf.design(feeder, scenarios, problem, regressor=tree)
    assert result.table.at["policies", "unsolved_steps"] == 1
    html = report_html(result)
    for words in ("worst day, scenarios ", "limits, by bus", "DecisionTreeRegressor(load_p_mw"):
        assert words in html
    assert ">nan" not in html
