"""A JSON Schema of survey.yml, for completion in editors."""

import json
from typing import Any

from surveydb.recipe.model import Recipe

# What may stand in place of a section's keys.
_SHORTHAND: dict[str, dict[str, Any]] = {
    "Source": {"type": "string"},
    "Parent": {"type": "string"},
    "Limit": {"type": "number"},
    "Factor": {"type": ["string", "number"]},
    "Collapse": {"const": True},
}


def json_schema() -> str:
    schema = Recipe.model_json_schema()
    sections = schema["$defs"]
    sections["Step"] |= {"minProperties": 1, "maxProperties": 1}
    shorthand = _SHORTHAND | {"Step": {"enum": list(sections["Step"]["properties"])}}
    for name, short in shorthand.items():
        sections[name] = {"anyOf": [sections[name], short]}
    for section in (schema, *sections.values()):
        for key in section.get("properties", {}).values():
            if "patternProperties" in key:  # editors do not all read Python's patterns
                key["additionalProperties"] = key.pop("patternProperties").popitem()[1]
    return (
        json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema, indent=1)
        + "\n"
    )
