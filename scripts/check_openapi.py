"""Checks /openapi.json against a running demo with Schemathesis.

First every example in the document must succeed with a reply that fits its schema, so each operation is seen to work.
Then generated requests, good and bad, must get only the replies that the document promises.
"""

import argparse
import json
import secrets
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import schemathesis
from schemathesis.checks import CHECKS, load_all_checks

from harness import free_port, running

KEY = secrets.token_hex(16)
HEADERS = {"Authorization": f"Bearer {KEY}"}
STREAMS = ("events", "zone_events")
"""They never end."""
ORDER = ("put", "post", "patch", "get", "delete")
CONFORMANCE = ["not_a_server_error", "status_code_conformance", "content_type_conformance"]
CONFORMANCE += ["response_headers_conformance", "response_schema_conformance"]
ROW_BY_ROW = ("write_objects", "write_zones", "traffic", "put_profiles", "nearest_batch", "assignments")
"""They answer a bad row with 200."""
MAY_BE_QUOTED = ("lat", "lon", "heading", "accuracy", "node", "from_node", "to_node", "fraction", "delay")


def try_examples(url: str) -> None:
    load_all_checks()
    checks: list[Any] = CHECKS.get_by_names(CONFORMANCE)
    schema = schemathesis.openapi.from_url(url, headers=HEADERS)
    schema.validate()
    paths: dict[str, Any] = schema.raw_schema["paths"]
    routes = [
        (method, path) for path in paths for method, it in paths[path].items() if it["operationId"] not in STREAMS
    ]
    # What is inside a collection comes and goes while that exists.
    for method, path in sorted(routes, key=lambda it: (ORDER.index(it[0]), -len(it[1]))):
        operation = paths[path][method]
        params = [it for it in operation.get("parameters", []) if "example" in it]
        names, query = ({it["name"]: it["example"] for it in params if it["in"] == at} for at in ("path", "query"))
        contents = operation.get("requestBody", {}).get("content", {})
        bodies = [{"media_type": media, "body": it["example"]} for media, it in contents.items() if "example" in it]
        for body in bodies or [{}]:
            case = schema[path][method].Case(path_parameters=names, query=query, **body)
            reply = case.call_and_validate(headers=HEADERS, checks=checks)
            if reply.status_code >= 300 or any(it in reply.content for it in (b'"errors":[{', b'"answers":[{"error"')):
                raise SystemExit(f"the example of {method} {path} gave {reply.status_code}: {reply.text}")


def with_leniencies(url: str) -> Any:
    """The document, with what the server also takes though a generated client should never send it."""
    document = schemathesis.openapi.from_url(url, headers=HEADERS).raw_schema
    schemas = document["components"]["schemas"]
    schemas["ObjectChange"] = schemas["ObjectMergePatch"]
    for schema in schemas.values():
        for name, field in schema.get("properties", {}).items():
            if name in MAY_BE_QUOTED and isinstance(field.get("type"), list) and "string" not in field["type"]:
                field["type"].append("string")
            if name in ("zone", "not_zone") and isinstance(field.get("type"), list):
                field["type"] += ["string", "integer"]
    return document


def try_generated(url: str, scratch: Path, examples: int, seed: int) -> None:
    Path(scratch, "openapi.json").write_text(json.dumps(with_leniencies(url)))
    checks = "".join(f"checks.{name}.enabled = true\n" for name in [*CONFORMANCE, "negative_data_rejection"])
    Path(scratch, "schemathesis.toml").write_text(
        f'checks.enabled = false\n{checks}parameters."path.collection" = "cabs"\n[[operations]]\n'
        f"include-operation-id = {json.dumps(ROW_BY_ROW)}\nchecks.negative_data_rejection.enabled = false\n"
    )
    options = [f"--exclude-operation-id={name}" for name in (*STREAMS, "delete_collection")]
    options += [f"--header=Authorization: Bearer {KEY}", f"--max-examples={examples}", f"--seed={seed}"]
    options += ["--phases=fuzzing", "--suppress-health-check=all", "--warnings=off"]
    options += [f"--url={url.removesuffix('/openapi.json')}"]
    if status := subprocess.run(["schemathesis", "run", "openapi.json", *options], cwd=scratch, check=False).returncode:
        raise SystemExit(status)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--nearway", type=Path, default=Path("target/debug/nearway"), help="the program")
    parser.add_argument("--examples", type=int, default=20, help="generated requests for each operation")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    schemathesis.serializer.alias(["application/x-ndjson", "text/csv"], "text/plain")
    with tempfile.TemporaryDirectory() as scratch:
        (keys := Path(scratch, "keys")).write_text(f"write {KEY}\n")
        demo = (args.nearway, "demo", "--jams=0", f"--api-keys={keys}")
        for check in (try_examples, lambda url: try_generated(url, Path(scratch), args.examples, args.seed)):
            with running(port := free_port(), *demo, f"--listen=127.0.0.1:{port}"):
                check(f"http://127.0.0.1:{port}/openapi.json")


if __name__ == "__main__":
    main()
