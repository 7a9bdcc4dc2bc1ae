"""The one reader of tables: costs by age, assets and maintenance logs, from CSV, TSV or xlsx."""

from .files import read_text
from .frames import read_frame
from .headers import header_key
from .options import TableOptions
from .reader import read_table
from .table import Table

__all__ = ["Table", "TableOptions", "header_key", "read_frame", "read_table", "read_text"]
