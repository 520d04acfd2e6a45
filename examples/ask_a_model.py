"""Ask a vision model about each snapshot: python ask_a_model.py http://127.0.0.1:11434/v1 MODEL

The address is that of any OpenAI-compatible server. If it wants a key, set MODEL_API_KEY.
"""

import argparse
import base64
import json
import os
import sys
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from saccade_server.client import snapshots


def ask(address, model, question, jpeg):
    picture = {"url": "data:image/jpeg;base64," + base64.b64encode(jpeg).decode()}
    content = [{"type": "text", "text": question}, {"type": "image_url", "image_url": picture}]
    body = json.dumps({"model": model, "messages": [{"role": "user", "content": content}]})
    request = Request(f"{address.rstrip('/')}/chat/completions", body.encode())
    request.add_header("Content-Type", "application/json")
    if key := os.environ.get("MODEL_API_KEY"):
        request.add_unredirected_header("Authorization", f"Bearer {key}")
    with urlopen(request, timeout=120) as answer:
        return json.load(answer)["choices"][0]["message"]["content"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("address")
    parser.add_argument("model")
    parser.add_argument("--question", default="Who or what is this? Answer in one sentence.")
    parser.add_argument("--saccade", default="http://127.0.0.1:8000", help="the address of `saccade serve`")
    arguments = parser.parse_args()
    if not arguments.address.startswith(("http://", "https://")):
        parser.error("the address must begin with http:// or https://")
    for snapshot in snapshots(arguments.saccade):
        if snapshot.missed:
            print(f"the model is too slow, and missed {snapshot.missed} snapshots", file=sys.stderr)
        try:
            answer = ask(arguments.address, arguments.model, arguments.question, snapshot.jpeg)
        except HTTPError as error:  # its body gives the cause, such as an unknown model
            print(f"the model refused: {error}: {error.read(300).decode(errors='replace')}", file=sys.stderr)
        except (OSError, HTTPException, ValueError, LookupError) as error:
            print(f"the model gave no answer: {error!r}", file=sys.stderr)
        else:
            print(f"{snapshot.source} at {snapshot.t:.1f} s, {snapshot.label}: {answer}", flush=True)


if __name__ == "__main__":
    main()
