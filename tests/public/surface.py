"""Lists what a program can rely on: Python signatures, flags, configuration keys, routes and result.json's keys.

Run at a release, with that release's code importable, it prints the record that later releases are held to:

    python tests/public/surface.py RESULT_JSON > tests/public/releases/COMMIT.json
"""

import inspect
import json
import pkgutil
import sys
from pathlib import Path
from types import SimpleNamespace

SIMULATION = "Artefacts Cyst FaDrop Head Head.varied Loop Pose Protocol Protocol.single_shell Resection simulate"
CALLABLES = (
    "consult_node.job.run_job",
    "consult_node.request.JobRequest",
    "dicom_profiles.intake.load_study",
    "pipeline.analysis.analyse",
    "pipeline.corrections.align",
    "pipeline.corrections.steady",
    "pipeline.findings.Finding",
    "pipeline.image.Image",
    "pipeline.image.Image.save",
    "pipeline.nifti_input.load_scans",
    "pipeline.options.Options",
    *(f"pipeline.simulation.{name}" for name in SIMULATION.split()),
)


def signatures():
    """Return each public callable's parameters in order, with "=" after those that have a default."""
    return {
        name: [
            parameter.name + "=" * (parameter.default is not parameter.empty)
            for parameter in inspect.signature(pkgutil.resolve_name(name)).parameters.values()
        ]
        for name in CALLABLES
    }


def flags():
    from typer.main import get_command

    from consult_node.cli import _application

    commands = get_command(_application()).commands.items()
    return sorted(
        f"{name} {flag}".strip()
        for name, command in commands
        for flag in ["", *(flag for one in command.params for flag in one.opts if flag.startswith("-"))]
    )


def configuration_keys():
    from consult_node.config.model import Config

    schema = Config.model_json_schema()
    return sorted(set(_keys_in_schema(schema, schema["$defs"], "")))


def routes():
    """Return the API's routes, with their query parameters and the fields of their requests and replies."""
    from fastapi.testclient import TestClient

    from consult_node.config.model import Config
    from consult_node.console.application import application

    client = TestClient(application(SimpleNamespace(config=Config())), base_url="http://127.0.0.1:8080")
    document = client.get("/api/v1/openapi.json").json()
    schemas, found = document["components"]["schemas"], set()
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            found |= {route, *(f"{route} ?{one['name']}" for one in operation.get("parameters", []))}
            for label, body in [("request", operation.get("requestBody", {})), *operation["responses"].items()]:
                schema = body.get("content", {}).get("application/json", {}).get("schema", {})
                found |= set(_keys_in_schema(schema, schemas, f"{route} {label} "))
    return sorted(found)


def result_keys(value, prefix=""):
    """Return the dotted path of every key in a result.json, with its JSON type."""
    if isinstance(value, dict):
        return sorted({path for key, item in value.items() for path in result_keys(item, f"{prefix}.{key}")})
    if isinstance(value, list):
        return sorted({path for item in value for path in result_keys(item, f"{prefix}[]")})
    kind = {bool: "boolean", str: "string", int: "number", float: "number"}.get(type(value))
    return [f"{prefix[1:]}: {kind}"] if kind else []


def _keys_in_schema(schema, definitions, prefix):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rsplit("/", 1)[1]]
    for inner in [*schema.get("anyOf", []), *([schema["items"]] if "items" in schema else [])]:
        yield from _keys_in_schema(inner, definitions, prefix)
    for key, inner in schema.get("properties", {}).items():
        yield prefix + key
        yield from _keys_in_schema(inner, definitions, f"{prefix}{key}.")


if __name__ == "__main__":
    record = {
        "signatures": signatures(),
        "flags": flags(),
        "configuration": configuration_keys(),
        "routes": routes(),
        "result": result_keys(json.loads(Path(sys.argv[1]).read_text())),
    }
    print(json.dumps(record, indent=1))
