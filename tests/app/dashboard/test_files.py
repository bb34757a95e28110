import pytest


def test_the_page_may_load_only_its_own_files(client):
    page = client.get("/")
    assert page.headers["content-type"] == "text/html; charset=utf-8"
    policy = dict(rule.split(maxsplit=1) for rule in page.headers["content-security-policy"].split(";"))
    assert policy["default-src"] == "'none'"
    assert set(policy.values()) == {"'none'", "'self'", "'script'"}


def test_an_unchanged_file_is_not_sent_again(client):
    tag = client.get("/dashboard/main.js").headers["etag"]
    assert client.get("/dashboard/main.js", headers={"If-None-Match": tag}).status_code == 304
    assert client.get("/dashboard/api.js", headers={"If-None-Match": tag}).status_code == 200


@pytest.mark.parametrize("file", ["absent.js", "..%2F__init__.py", "%2E%2E", "%00"])
def test_no_other_file_is_served(client, file):
    assert client.get(f"/dashboard/{file}").status_code == 404
