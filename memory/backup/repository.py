"""Released names. They live in `memory.git`."""

from memory.git import AUTHOR, GIT_MISSING, Entry, GitError, Repository, without_credentials

__all__ = ["AUTHOR", "GIT_MISSING", "Entry", "GitError", "Repository", "without_credentials"]
