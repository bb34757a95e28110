"""The sparsestream service. Its public interface is the HTTP API and the command line."""

__all__: list[str] = []
