"""Parts of a problem or a result, of a size that a screen can show."""

from rankmend_service.views.summaries import corner, line, overview

__all__ = ["corner", "line", "overview"]
