"""One OpenAI-compatible chat endpoint, with its failures turned into outcomes or clear errors."""

import os
from typing import Any

from ens.attacks.base import Outcome
from ens.attacks.rewriting import judge_reply
from ens.errors import EnsError

OPENAI_URL = "https://api.openai.com/v1"
_REFUSAL_CODES = ("content_filter", "content_policy_violation", "invalid_prompt")


def _never_retry_exhausted_quota(response: Any) -> None:
    # It arrives as a 429, which the client would take for a passing rate limit.
    if response.status_code == 429 and b"insufficient_quota" in response.read():
        response.headers["x-should-retry"] = "false"


class ChatApi:
    def __init__(self, model: str, base_url: str, key_variable: str, max_retries: int, timeout: float) -> None:
        import openai

        self._model, self._key_variable = model, key_variable
        key = os.environ.get(key_variable, "").strip()
        if not key:
            raise EnsError(f"{key_variable} is not set: export your API key (any value, for a server that needs none)")
        if not (key.isascii() and key.isprintable()):
            raise EnsError(f"{key_variable} holds characters that no API key has")
        http_client = openai.DefaultHttpxClient(event_hooks={"response": [_never_retry_exhausted_quota]})
        self._client = openai.OpenAI(
            api_key=key, base_url=base_url, max_retries=max_retries, timeout=timeout, http_client=http_client
        )

    def ask(self, instruction: str, text: str, limit: int, seed: int) -> Outcome:
        import openai

        try:
            reply = self._client.chat.completions.create(
                model=self._model,
                messages=[{"role": "user", "content": f"{instruction}\n\n{text}"}],
                temperature=0,
                seed=seed,
                max_completion_tokens=limit,
            )
        except openai.APIError as error:
            if error.code in _REFUSAL_CODES:
                return Outcome("", "refused")
            raise EnsError(self._explain(error)) from None
        if not hasattr(reply, "choices"):
            raise EnsError("the server's reply is not a chat completion: check attack.base_url")
        if not reply.choices:
            return Outcome("", "empty")
        choice = reply.choices[0]
        if choice.message.refusal or choice.finish_reason == "content_filter":
            return Outcome(choice.message.refusal or "", "refused")
        return judge_reply(choice.message.content or "", text, cut_off=choice.finish_reason == "length")

    def _explain(self, error: Any) -> str:
        status, kept = getattr(error, "status_code", None), "Finished replies are stored, so run again"
        if status == 401:  # The server's own message quotes part of the key.
            return f"the API rejected the key in {self._key_variable}"
        if "insufficient_quota" in (error.code, error.type):
            return f"the API quota is exhausted. {kept} once there is credit"
        if status == 404 or error.code == "model_not_found":
            return (
                f"the API knows no model {self._model!r}, or this key may not use it: check attack.model and base_url"
            )
        if status is None:
            return f"cannot reach the API at {self._client.base_url.host}: {error.message} {kept} later"
        said = str(error.message).replace(self._client.api_key, "<key>")[:300]
        return f"the API answered with status {status}: {said}. {kept} later"
