"""The server's log: a JSON object on each line of standard error."""

import json
import logging
from asyncio import CancelledError
from datetime import UTC, datetime

_logger = logging.getLogger("raymine.service")


def log(event: str, level: int = logging.INFO, error: BaseException | None = None, **fields: object) -> None:
    _logger.log(level, event, exc_info=error, extra={"fields": fields})


class _Lines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname.lower(), "event": record.getMessage()}
        line |= {key: value for key, value in getattr(record, "fields", {}).items() if value not in (None, "")}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def _is_news(record: logging.LogRecord) -> bool:
    """gRPC logs as an error each call that is cut short when the server stops."""
    return not (record.exc_info and isinstance(record.exc_info[1], CancelledError))


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Lines())
    handler.addFilter(_is_news)
    logging.getLogger().addHandler(handler)
    _logger.setLevel(logging.INFO)
