"""The Grafana dashboard, against what a daemon really prints."""

import json
import re

import pytest

from harness import MIB, REPO, SMALL, Model, run

TEXT = (REPO / "conf/grafana.json").read_text()
PANELS = {panel["title"]: panel for panel in json.loads(TEXT)["panels"]}


def queries(panel):
    return [target["expr"].replace("$array", "tank").replace("$__rate_interval", "5m")
            for target in panel.get("targets", [])]


def samples(array):
    lines = array.run("metrics", expect=None).stdout.splitlines()
    return dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))


def evaluate(folder, *cases):
    """Each case is the samples, and pairs of an expression and its value. Counters rise by one a minute."""
    tests = [{"interval": "1m",
              "input_series": [{"series": name, "values": f"{value}+{int('_total{' in name)}x10"}
                               for name, value in found.items()],
              "promql_expr_test": [{"expr": expression, "eval_time": "10m",
                                    "exp_samples": [{"labels": "{}", "value": value}]}
                                   for expression, value in expected]} for found, expected in cases]
    (folder / "cases.json").write_text(json.dumps({"tests": tests}))
    run("promtool", "test", "rules", folder / "cases.json")


@pytest.fixture
def array(make_array):
    return make_array(**SMALL, rebuild_limit="64KiB").create().serve()


def test_every_metric_exists_and_every_query_has_an_answer(array, folder):
    Model(array, 2 * MIB).fill()
    array.scrub()
    array.run("replace", 0, folder / "new.img")
    found = samples(array)
    labels = {name.split("{")[0]: set(re.findall(r'(\w+)="', name)) for name in found}
    used = set(re.findall(r"kirkman_\w+", TEXT))
    assert len(used) > 25 and used - set(labels) == set()
    for panel in PANELS.values():
        for target in panel.get("targets", []):
            metric = re.search(r"kirkman_\w+", target["expr"])[0]
            assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= labels[metric], panel["title"]
    evaluate(folder, (found, [(f"count({query}) > bool 0", 1)
                              for panel in PANELS.values() for query in queries(panel)]))


def test_the_state_panel_names_the_state(array, folder):
    [query] = queries(PANELS["State"])
    [mapping] = PANELS["State"]["fieldConfig"]["defaults"]["mappings"]
    values = {option["text"]: int(value) for value, option in mapping["options"].items()}
    cases = [(samples(array), [(query, values["healthy"])])]
    array.fail(0)
    cases.append((samples(array), [(query, values["degraded"])]))
    array.stop()
    evaluate(folder, *cases, (samples(array), [(query, values["unreachable"])]))
