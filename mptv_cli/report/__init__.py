"""Figures. They take a `Result` and know nothing of how it was made."""

import logging

logging.getLogger("matplotlib").addHandler(
    logging.NullHandler()
)  # it complains of a missing home folder, as under cron
