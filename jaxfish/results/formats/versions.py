"""Which stored results this release can read."""

from collections.abc import Mapping
from typing import Any

from jaxfish.errors import JaxfishError
from jaxfish.version import FORMAT_VERSION


def check_format(attributes: Mapping[str, Any]) -> None:
    if "format_version" not in attributes:
        raise JaxfishError("not a jaxfish result: it has no format version")
    if (stored := int(attributes["format_version"])) > FORMAT_VERSION:
        raise JaxfishError(
            f"its format version is {stored}, and this jaxfish reads up to "
            f"{FORMAT_VERSION}; upgrade jaxfish"
        )
