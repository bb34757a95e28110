import socket

from tests.app.watching import make


def test_the_true_features_are_recovered_before_and_after_the_swap(command, service, client, name):
    outcome = command("demo", "--model", name, "--rate", "0", "--json").json()
    before, after = outcome["before_swap"], outcome["after_swap"]
    assert len(set(before["true"]) & set(after["true"])) == 5
    for standing in (before, after):
        assert len(standing["true"]) == 10
        assert (standing["recovered"], standing["missed"]) == (standing["true"], [])
        assert len(standing["spurious"]) <= 2
    active = client.get(f"/v1/models/{name}/sparsity").json()["active"]
    assert {feature["name"] for feature in active} == {*after["recovered"], *after["spurious"]}

    # Run again, at a pace that cuts the stream into other requests.
    again = command("demo", "--model", name, "--rate", "3200").out
    assert f"{service.url}/#/models/{name}" in again
    assert "Recovered 10 of 10 true features among 1,000" in again
    assert client.get(f"/v1/models/{name}/sparsity").json()["active"] == active


def test_a_rule_is_found_and_replaced(command, name):
    outcome = command("demo", "--rules", "--model", name, "--rate", "0", "--json").json()
    before, after = outcome["before_swap"], outcome["after_swap"]
    assert set(before["true"]) - set(after["true"]) == {"pressure_002 > 2600 and temp_004 > 75"}
    for standing in (before, after):
        assert (standing["recovered"], standing["spurious"]) == (standing["true"], [])


def test_somebody_elses_model_is_left_alone(command, client, name):
    make(client, name, text=["mine"])
    assert "name another with --model" in command("demo", "--model", name, fails=True).err
    assert client.get(f"/v1/models/{name}").json()["spec"]["text"] == ["mine"]


def test_without_a_server_it_says_how_to_start_one(command):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        out, err = command("demo", "--url", f"http://127.0.0.1:{unanswered.getsockname()[1]}", fails=True)
    assert not out
    assert "start `sparsestream serve`" in err
