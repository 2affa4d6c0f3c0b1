"""The API attacks against a stub server on loopback. test_default_model.py uses a real one."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler

import pytest

KEY = "sk-very-secret"
pytestmark = pytest.mark.usefixtures("no_images")


def completion(content, finish_reason="stop", refusal=None):
    message = {"role": "assistant", "content": content, "refusal": refusal}
    return 200, {"choices": [{"index": 0, "message": message, "finish_reason": finish_reason}]}


def failure(status, code):
    return status, {"error": {"message": f"Something about {KEY}", "type": "error", "code": code}}


@pytest.fixture
def api(serve, run, monkeypatch):
    """Plays `script`, then echoes. The preflight's one-token request is answered by `probe`, and not noted."""

    class Api(BaseHTTPRequestHandler):
        script, requests, probe, lock = [], [], completion("Hi"), threading.Lock()
        active = most_active = probes = 0

        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            with Api.lock:
                Api.most_active = max(Api.most_active, active := Api.active + 1)
                Api.active = active
                if request["max_completion_tokens"] == 1:
                    Api.probes += 1
                    status, body = Api.probe
                else:
                    Api.requests.append(request)
                    echo = completion(request["messages"][0]["content"].partition("\n\n")[2])
                    status, body = (Api.script.pop(0) if Api.script else None) or echo
            time.sleep(0.02)
            with Api.lock:
                Api.active -= 1
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Retry-After", "0.01")
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

    url = serve(Api)
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    Api.run = lambda *more, name="gpt_paraphrase": run(f"attack={name}", f"attack.base_url={url}/v1", *more)
    return Api


def test_a_rerun_never_pays_twice_and_a_stand_in_has_its_own_name(api, table, out):
    api.script += [failure(429, "rate_limit_exceeded"), failure(500, None)]
    first = api.run("texts=8", "attack.concurrency=3", "attack.input_price=1000", "attack.output_price=0").ok()
    assert "8 API calls, about 496 tokens in and 256 out, about $0.50" in first.err
    api.run("texts=8").ok()
    assert (len(api.requests), api.probes) == (10, 1) and api.most_active <= 3
    assert {(r["temperature"], r["seed"], r["model"]) for r in api.requests} == {(0, 0, "gpt-4o-mini")}
    assert set(table("custom")["attack"]) == {"api_paraphrase(gpt-4o-mini@127.0.0.1)"}
    assert not any(KEY.encode() in path.read_bytes() for path in out.rglob("*") if path.is_file())


def test_failed_replies_are_counted_never_scored_and_can_be_retried(api, table):
    api.script += [
        completion(None, refusal="No."),
        completion("I'm sorry, but I can't help with that."),
        failure(400, "content_policy_violation"),
        completion("  "),
        completion("Half a sen", "length"),
    ]
    assert "3 refused, 1 empty, 1 cut off" in " ".join(api.run("texts=7").ok().out.split())
    assert table("custom").iloc[0][["texts", "tpr_1e-3", "refused", "empty", "cut_off"]].tolist() == [2, 1, 3, 1, 1]
    api.run("texts=7").ok()
    assert len(api.requests) == 7
    api.script.append(completion(""))
    api.run("texts=7", "retry_failed=true").ok()
    assert len(api.requests) == 12 and table("custom").iloc[0][["texts", "refused", "empty"]].tolist() == [6, 0, 1]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (failure(401, "invalid_api_key"), "rejected the key in OPENAI_API_KEY"),
        (failure(404, "model_not_found"), "knows no model"),
        (failure(429, "insufficient_quota"), "quota is exhausted"),
        (failure(403, None), "status 403"),
    ],
)
def test_a_hopeless_error_stops_the_run_before_generation(api, out, answer, cause):
    api.probe = answer
    (finished := api.run()).fails_with(cause)
    assert api.probes == 1 and KEY not in finished.err and not out.exists()


def test_running_out_of_quota_keeps_every_paid_reply_even_halfway_through_a_round_trip(api, table):
    api.script += [None, None, None, failure(429, "insufficient_quota")]
    api.run("attack.concurrency=1", name="back_translation").fails_with("quota is exhausted")
    assert len(api.requests) == 4
    api.run(name="back_translation").ok()
    instructions = [request["messages"][0]["content"] for request in api.requests]
    assert sum("English to French" in text for text in instructions) == 4 and len(instructions) == 9
    assert table("custom")["texts"].iloc[0] == 4
