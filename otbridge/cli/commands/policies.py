"""`otbridge policies`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from otbridge.cli.shared import options

if TYPE_CHECKING:
    from otbridge.engine.policy.base import Policy


def policies(
    names: Annotated[
        list[str] | None, Argument(metavar="[POLICY]...", help="Only these; a .py file works too.")
    ] = None,
    json: options.Json = False,
) -> None:
    """List the installed policies with their parameters."""
    from otbridge.cli.shared.printing import print_json, print_table
    from otbridge.engine.policy.loading import PolicySpec, installed_policies
    from otbridge.support.errors import InputError
    from otbridge.support.log import log

    described: list[dict[str, Any]] = []
    for name in names or installed_policies():
        try:
            description = _describe(PolicySpec.parse(name).policy_class())
            described.append(description if names else description | {"name": name})
        except InputError as error:
            if names:
                raise
            log.warning(str(error))
    if json:
        return print_json({"policies": described})
    for policy in described:
        rows = [(row["name"], row["type"], row["default"], row["description"]) for row in policy["parameters"]]
        print_table(f"{policy['name']}: {policy['description']}", ["Parameter", "Type", "Default", "Meaning"], rows)
        print(
            f"Message groups: {', '.join(policy['needs_groups']) or 'none'}. Model: "
            f"{'; '.join(policy['needs_model']) or 'none'}."
        )
    return None


def _describe(policy: "type[Policy]") -> dict[str, Any]:
    schema = policy.Params.model_json_schema()
    return {
        "name": policy.name,
        "description": (policy.__doc__ or "").strip().partition("\n")[0],
        "needs_groups": list(policy.needs_groups),
        "needs_model": list(policy.needs_model),
        "parameters": [
            {
                "name": name,
                "type": _type_name(field, schema.get("$defs", {})),
                "default": field.get("default", "required" if name in schema.get("required", ()) else None),
                "description": field.get("description", ""),
            }
            for name, field in schema["properties"].items()
        ],
    }


def _type_name(field: dict[str, Any], definitions: dict[str, Any]) -> str:
    field = field.get("anyOf", [field])[0]
    if "$ref" in field:
        return _type_name(definitions[field["$ref"].rpartition("/")[2]], definitions)
    if "enum" in field:
        return " | ".join(map(str, field["enum"]))
    if "properties" in field:
        return "{" + ", ".join(field["properties"]) + "}"
    if "items" in field:
        return f"list of {_type_name(field['items'], definitions)}"
    kind: str = field.get("type", "any")
    return {"string": "text", "object": "table", "array": "list"}.get(kind, kind)
