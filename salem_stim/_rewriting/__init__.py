"""Circuits that make their own quasi-probability draws, and the post-processing of their samples."""

from salem_stim._rewriting.rewritten import Rewritten, RewrittenTally, rewrite

__all__ = ["Rewritten", "RewrittenTally", "rewrite"]
