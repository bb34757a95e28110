import re

import numpy as np
from playwright.sync_api import expect

from tests.app.serving import Remote, ok, samples
from tests.app.watching import make, teach

MARKUP = "<img src=x onerror=alert(1)>"


def listed(page):
    return page.locator(".features tbody th")


def test_a_feature_enters_without_a_reload_and_its_name_stays_text(visit, service, client, name):
    make(client, name)
    teach(client, name, "first")
    page = visit(service, name)
    expect(listed(page)).to_have_text(["first"])
    page.evaluate("window.notReloaded = true")

    teach(client, name, MARKUP, 1500)
    for place in (".features tbody th", ".lane.arrived", ".changes .entered", ".weights", ".inputs"):
        expect(page.locator(place).get_by_text(MARKUP, exact=True).first).to_be_visible()
    expect(page.locator(".figures")).to_contain_text("1,800")
    page.get_by_role("textbox", name=MARKUP).fill("2")
    page.keyboard.press("Enter")
    expect(page.locator(".result")).to_contain_text(f"{MARKUP} = 2")
    expect(page.locator("main img")).to_have_count(0)
    assert page.evaluate("window.notReloaded")


def test_classes_groups_and_categories_stay_text_and_fit_a_phone(visit, service, client, name):
    labels = [MARKUP, "__proto__", "long" * 100]
    make(client, name, groups={MARKUP: ["kind"]})
    samples = [{"x": {"kind": label, MARKUP: i % 7}, "y": label} for i, label in enumerate(labels * 100)]
    client.post(f"/v1/models/{name}/update", json={"samples": samples}).raise_for_status()
    page = visit(service, name)
    page.set_viewport_size({"width": 360, "height": 700})
    expect(page.locator(".heat-map thead th")).to_have_text(["Group", "Feature", *labels])
    page.get_by_role("combobox", name="kind").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(page.locator(".verdict p .name")).to_have_text(MARKUP)
    expect(page.locator("main img")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_regression_is_explained_and_bad_input_is_named(visit, service, client, name):
    make(client, name, task="regression")
    samples = [{"x": {"size": i % 10}, "y": 100 - 5 * (i % 10)} for i in range(1000)]
    client.post(f"/v1/models/{name}/update", json={"samples": samples}).raise_for_status()
    page = visit(service, name)
    expect(page.locator(".figures")).to_contain_text("Recent mean error")
    expect(page.locator(".weights .signed-bar")).to_have_class(re.compile("negative"))
    page.get_by_role("textbox", name="size").fill("8")
    page.keyboard.press("Enter")
    served = client.post(f"/v1/models/{name}/predict", json={"x": {"size": 8}}).json()["prediction"]
    expect(page.locator(".verdict p .name")).to_have_text(f"{served:.1f}")

    page.get_by_role("radio", name="JSON").check()
    page.locator("textarea").fill('{"size": "1e99"}')
    page.get_by_role("button", name="Predict").click()
    expect(page.locator(".result .problem")).to_contain_text("field 'size'")


def test_the_table_pages_and_searches_beyond_what_the_page_holds(visit, service, client, name):
    make(client, name, learner="pegasos")
    rows = np.random.default_rng(0).normal(size=(30, 1200)).tolist()
    samples = [{"x": row, "y": row[0] > 0} for row in rows]
    client.post(f"/v1/models/{name}/update", json={"samples": samples}).raise_for_status()
    active = client.get(f"/v1/models/{name}/sparsity", params={"limit": 2000}).json()["active"]
    names = [feature["name"] for feature in active]
    assert len(names) > 1000

    page = visit(service, name)
    expect(listed(page)).to_have_text(names[:16])
    page.get_by_role("button", name="Next").press("Enter")
    expect(listed(page)).to_have_text(names[16:32])
    page.get_by_role("searchbox").fill("11")
    matches = [found for found in names if "11" in found]
    expect(listed(page)).to_have_text(matches[:16])
    page.get_by_role("button", name="Next").press("Enter")
    expect(listed(page)).to_have_text(matches[16:32])
    page.get_by_role("searchbox").fill("absent")
    expect(page.locator(".features")).to_contain_text("No active feature has “absent” in its name")


def test_the_keyboard_reads_the_charts_and_switches_the_theme(visit, service, client, name):
    make(client, name)
    teach(client, name, "first")
    first = client.get(f"/v1/models/{name}/sparsity/history").json()["series"][0]
    page = visit(service, name)
    page.get_by_role("group", name="Charts").press("Home")
    expect(page.locator(".cursor b")).to_have_text(str(first["samples_seen"]))
    expect(page.locator(".quality strong")).to_have_text(f"{first['accuracy']:.1%}")

    background = "getComputedStyle(document.body).backgroundColor"
    light = page.evaluate(background)
    page.get_by_role("button", name="light and dark").press("Enter")
    page.reload()
    assert page.evaluate(background) != light


def test_a_model_that_is_made_again_shows_nothing_of_the_old_one(visit, service, client, name):
    make(client, name)
    teach(client, name, "first")
    page = visit(service, name)
    expect(listed(page)).to_have_text(["first"])
    client.delete(f"/v1/models/{name}")
    expect(page.locator("h1")).to_have_text(f"No model is named {name}")
    make(client, name)
    expect(page.locator("h1")).to_have_text(f"{name} has no samples yet")
    teach(client, name, "second")
    expect(page.locator(".lane")).to_have_text(["second"])
    expect(page.locator(".changes")).not_to_contain_text("first")


def test_a_first_visit_from_the_key_prompt_through_an_outage(visit, start_service):
    service = start_service(api_key="full", read_key="look")
    page = visit(service)
    page.get_by_role("textbox", name="Key").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("refused that key")
    page.keyboard.type("look")
    page.keyboard.press("Enter")
    expect(page.locator("main")).to_contain_text(f"sparsestream demo --url {service.url}")

    make(service.client, "churn")
    teach(service.client, "churn", "first")
    page.get_by_role("link", name="churn").press("Enter")
    expect(listed(page)).to_have_text(["first"])

    service.kill()
    expect(page.locator("#outage")).to_contain_text("Connection lost")
    service.start()
    teach(service.client, "churn", "second", 1500)
    expect(page.locator(".lane.arrived")).to_have_text(["second"])
    expect(page.locator("#outage")).to_be_hidden()
    changes = service.client.get("/v1/models/churn/sparsity/history").json()["events"]
    expect(page.locator(".changes li:not(.steady)")).to_have_count(min(len(changes), 30))


def teach_rare(client, name, strength, positive="fraud"):
    generator = np.random.default_rng(0)
    values = generator.normal(size=4000)
    risk = strength * values + generator.logistic(size=4000)
    labels = np.where(risk > np.quantile(risk, 0.97), positive, "ok")
    samples = [{"x": {"amount": x}, "y": y} for x, y in zip(values.tolist(), labels.tolist(), strict=True)]
    client.post(f"/v1/models/{name}/update", json={"samples": samples}).raise_for_status()


def test_a_rare_class_leads_with_auc_and_a_threshold_can_be_chosen(visit, service, client, name):
    make(client, name)
    teach_rare(client, name, 2, MARKUP)
    window, table = (client.get(f"/v1/models/{name}/{route}").json() for route in ("metrics", "thresholds"))
    page = visit(service, name)
    expect(page.locator(".figures div").first).to_contain_text(
        f"AUC{window['window']['auc']:.3f}baseline 0.500"
    )
    expect(page.locator(".figures")).not_to_contain_text("accuracy")
    expect(page.locator(".heading .badge")).to_have_text("No concerns")
    expect(page.locator(".classes h3 .name")).to_have_text([MARKUP, "ok"])
    expect(page.locator(".calibration .dot").first).to_be_visible()

    slider, (lowest, second, *_) = page.get_by_role("slider", name="Threshold"), table["thresholds"]
    for key, item in (("End", lowest), ("ArrowLeft", second)):
        slider.press(key)
        expect(page.locator(".threshold .readout")).to_contain_text(f"flagged{item['flagged']:.1%}")
        assert float(page.locator(".threshold code").inner_text().partition("=")[2]) == item["threshold"]
    plot = page.locator(".threshold .plot")
    plot.click(position={"x": plot.bounding_box()["width"] / 2, "y": 20})
    expect(page.locator(".threshold .readout")).to_contain_text(re.compile(r"recall(49|50)\.\d%"))
    expect(page.locator("main img")).to_have_count(0)
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_dead_model_says_so_on_its_card_and_its_page(visit, service, client, name):
    name = f"0-{name}"  # The shared service may have more models than the first page shows.
    make(client, name)
    teach_rare(client, name, 0)
    page = visit(service)
    tile = page.get_by_role("link", name=name)
    expect(tile).to_contain_text(re.compile(r"concerns?.*0\.[45]\d\dAUCbaseline 0\.500"))
    tile.click()
    expect(page.get_by_role("list", name="Health")).to_contain_text("No better than the baseline")


def test_a_rule_is_a_sentence_and_its_fields_have_curves(visit, service, client, name):
    make(client, name, learner="rules", classes=["yes", "no"], positive="yes")
    generator = np.random.default_rng(0)
    rows = zip(
        generator.integers(0, 100, 3000).tolist(),
        generator.choice([MARKUP, "b and c", "d"], 3000),
        strict=True,
    )
    samples = [
        {
            "x": {"size": size, "kind": kind},
            "y": "yes" if (size > 60 and kind == MARKUP) ^ (i % 25 == 0) else "no",
        }
        for i, (size, kind) in enumerate(rows)
    ]
    client.post(f"/v1/models/{name}/update", json={"samples": samples}).raise_for_status()
    rule = client.get(f"/v1/models/{name}/sparsity").json()["active"][0]
    page = visit(service, name)
    first = page.locator(".rules tbody tr").first
    expect(first.locator(".sentence")).to_have_text(f"If {rule['name']}")
    expect(first.locator("bdi")).to_have_count(2)
    expect(first.locator(".coverage")).to_have_text(f"{rule['coverage']:.1%}")
    expect(page.locator(".towards")).to_have_text("Odds ofyes")
    expect(first.locator(".signed-bar")).to_have_class(re.compile("positive"))
    expect(page.get_by_role("img", name="size moves it")).to_be_visible()
    expect(page.locator(".effects tbody th").first).to_have_text(MARKUP)

    page.get_by_role("textbox", name="size").fill("90")
    page.get_by_role("combobox", name="kind").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(page.locator(".verdict p .name")).to_have_text("yes")
    expect(page.locator("main img")).to_have_count(0)
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_challenger_is_shown_and_its_promotion_and_a_rollback_are_marked(visit, service, client, name):
    model = Remote(client, name).create(max_features=1)
    ok(model.challenge("wider", max_features=None))
    model.learn(samples(2000))
    page = visit(service, name)
    expect(page.locator(".duel h3")).to_have_text("widerbetter")
    ok(model.post("challengers/wider/promote"))
    model.learn(samples(1000))
    point = ok(model.post("restore-points", {"note": MARKUP}))
    model.learn(samples(500))
    ok(model.post("rollback", {"to": point["id"]}))
    expect(page.locator(".marks li span")).to_have_text(["rolled back", "promoted"])
    expect(page.locator(".duel h3 .name")).to_have_text("previous")
    # The point that undoes the rollback lies on the branch that was left.
    expect(page.locator(".marks .point")).to_have_attribute("title", re.compile(re.escape(MARKUP)))
