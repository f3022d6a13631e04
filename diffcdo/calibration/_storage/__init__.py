"""Saved fits, and the JSON of what they hold."""

from ._records import (
    Record,
    expect,
    read_numbers,
    read_quotes,
    read_texts,
    read_value,
    write_component,
    write_engine,
    write_numbers,
    write_pool,
    write_quotes,
    write_rates,
    write_settings,
)
from ._saving import (
    check_format,
    fit_fields,
    opened_fit,
    read_bytes,
    reading,
    write_file,
    write_fit,
)
