"""What `serve --predict-only` runs in place of `Runtime`: it follows publications, and never the log."""

from app.runtime.subscriber.models import Subscriber
from app.runtime.subscriber.subscription import PublishedModel

__all__ = ["PublishedModel", "Subscriber"]
