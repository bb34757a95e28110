"""What `learn` says of a model's quality."""

import re

import numpy as np


def payments(strength):
    generator = np.random.default_rng(0)
    amounts = generator.normal(size=5000)
    risk = strength * amounts + generator.logistic(size=5000)
    labels = np.where(risk > np.quantile(risk, 0.98), "fraud", "ok")
    return "amount,label\n" + "".join(f"{x},{y}\n" for x, y in zip(amounts, labels, strict=True))


def test_a_rare_class_gets_auc_beside_its_baseline_and_no_accuracy(command, file, name):
    summary = command("learn", name, file(payments(2))).out
    assert "fraud, 100 of 4,999" in summary
    assert re.search(
        r"window +AUC 0\.[89]\d\d \(baseline 0\.500\), average precision .* \(baseline 0\.0200\)", summary
    )
    assert "accuracy" not in summary and "health" not in summary


def test_a_dead_model_is_called_so(command, file, name):
    assert re.search(
        r"health +the model is no better than the baseline", command("learn", name, file(payments(0))).out
    )


def test_one_class_has_no_figures_to_boast_of(command, file, name):
    summary = command("learn", name, file("amount,label\n" + "5,fraud\n" * 1000)).out
    assert "default_label" in summary and "100.0%" not in summary and "--learner rules" not in summary


def test_rules_are_suggested_for_a_narrow_table_that_the_default_learned(command, file, name):
    assert "--learner rules" in command("learn", name, file(payments(2))).out
    assert (
        "--learner rules" not in command("learn", f"{name}.text", file(payments(2)), "--text", "amount").out
    )
    summary = command("learn", f"{name}.rules", file(payments(2)), "--learner", "rules").out
    assert "--learner rules" not in summary and "top term" in summary
