"""Proving and explaining a stored run."""

from lfm.audit.diff import Diff, diff
from lfm.audit.explain import Explanation, explain
from lfm.audit.replay import Replay, replay
from lfm.audit.verify import Verification, verify

__all__ = ["Diff", "Explanation", "Replay", "Verification", "diff", "explain", "replay", "verify"]
