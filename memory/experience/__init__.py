"""What the agent has been through: the narrative, the cases, and the search of both."""

from memory.experience.facade import Experience
from memory.search.models import describe_embedder

__all__ = ["Experience", "describe_embedder"]
