"""The base of every group of settings."""

from pydantic import BaseModel, ConfigDict


class Group(BaseModel):
    """Refuses unknown keys. Descriptions go into the docs and the schema.

    Jobs get the values as plain namespaces, so a group must have no methods that they need.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
    )
